properties:
  trial:
    description: the subjects that a trial of two arms needs, for each outcome; true, or a block
    type: [boolean, object]
    additionalProperties: false
    properties:
      entry:
        description: "who may enter: for each column its values, or a range as in {age: {min: 55, max: 85}}"
        type: object
        default: {diagnosis: [MCI]}
        additionalProperties:
          description: a value, a list of them, or a range with `min` and `max`
          type: [string, number, array, object]
          minItems: 1
          minProperties: 1
          items: {type: [string, number]}
          additionalProperties: false
          properties:
            min: {description: the least value, type: number}
            max: {description: the greatest value, type: number}
      visits:
        description: a list of the years from entry of each visit, from 0
        type: array
        minItems: 2
        items: {type: number, minimum: 0}
        default: [0, 0.5, 1, 1.5, 2]
      dropout: {description: the share who leave in a year, type: number, minimum: 0, exclusiveMaximum: 1, default: 0.1}
      slowing:
        description: the share of the mean change that the treatment removes
        type: number
        exclusiveMinimum: 0
        maximum: 1
        default: 0.25
      power: {description: the chance of finding it, type: number, exclusiveMinimum: 0, exclusiveMaximum: 1, default: 0.8}
      alpha: {description: the two-sided level, type: number, exclusiveMinimum: 0, exclusiveMaximum: 1, default: 0.05}
      enrol:
        description: the share of those who may enter that enrolling by forecast takes; 1 leaves that out
        type: number
        exclusiveMinimum: 0
        maximum: 1
        default: 0.5
      scores:
        description: a list of the scores that are outcomes, by default the timeline's
        type: array
        items: {type: string}
      stage:
        description: whether the timeline's stage is an outcome, which takes a fit of the timeline for each fold
        type: boolean
        default: true
      folds: {description: the folds between learning and measuring, type: integer, minimum: 2, default: 5}
      seed: {description: the seed of the folds and the bootstrap, type: integer, minimum: 0, default: 0}
