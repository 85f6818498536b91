properties:
  questions:
    description: your own questions by name, each a linear mixed model of some outcomes
    type: object
    propertyNames:
      description: a question's name has letters, digits, _ and -
      type: string
      pattern: "^[A-Za-z0-9][A-Za-z0-9_-]{0,79}$"
    additionalProperties:
      description: a question, with its formula
      type: object
      required: [formula]
      additionalProperties: false
      properties:
        formula:
          description: "the right-hand side in lme4's syntax, as in years * sex + (1 + years | subject)"
          type: string
          minLength: 1
        outcomes:
          description: a list of structures, columns, or patterns such as "*_thickness"; by default the structures
          type: array
          minItems: 1
          items: {type: string, minLength: 1}
        terms:
          description: a list of the terms to report; by default the interactions with time, or else all
          type: array
          items: {type: string, minLength: 1}
        surfaces:
          description: a list of structures at whose every vertex the formula is asked; two sides add their asymmetry
          type: array
          uniqueItems: true
          items: {type: string, minLength: 1}
        measure:
          description: what is mapped at each vertex, by default displacement
          enum: [displacement, thickness, area]
        smoothing:
          description: the maps' smoothing in mm at half maximum, by default a third of the surface's radius; 0 for none
          type: number
          minimum: 0
        resamples:
          description: the sign flips behind a map's corrected p, by default 2,000
          type: integer
          minimum: 99
          maximum: 1000000
