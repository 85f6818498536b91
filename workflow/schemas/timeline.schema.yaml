properties:
  timeline:
    description: one timeline over all structures, scores and the diagnosis, on wherever the cohort allows; false, or a block
    type: [boolean, object]
    additionalProperties: false
    properties:
      scores:
        description: a list of columns of the table; by default those of ADAS13, MMSE, CDRSB, FAQ, MOCA and RAVLT_immediate that it has
        type: array
        items: {type: string, minLength: 1}
      horizons:
        description: the years after each subject's last visit to forecast
        type: array
        minItems: 1
        items: {type: number, exclusiveMinimum: 0}
        default: [1, 2, 3, 4, 5]
      event: {description: "the column of how each subject's follow-up ended, such as death; blank or 0 is censored", type: string, minLength: 1}
      event_age: {description: the column of the age at that end, type: string, minLength: 1}
      after_event: {description: "whether visits after a subject's event count; by default drop", enum: [drop, keep]}
      subtypes:
        description: the number of subtypes, or a list of numbers to choose from
        type: [array, integer]
        minimum: 1
        maximum: 8
        minItems: 1
        items: {type: integer, minimum: 1, maximum: 8}
        default: [1]
      shape: {description: false uses the structures' volumes alone, type: boolean, default: true}
      meshes: {description: "true writes each subject's forecast shapes, one a structure and horizon", type: boolean, default: false}
      saved:
        description: the `timeline` folder of an earlier run, on which the subjects are placed without fitting
        type: string
        minLength: 1
      validation:
        description: forecasts for held-out subjects, beside simpler methods; true, or a block
        type: [boolean, object]
        default: false
        additionalProperties: false
        properties:
          folds: {description: "the number of folds, by default `cross_validation.folds`", type: integer, minimum: 2}
          history:
            description: the years of visits that a held-out subject shows; by default about a third of the follow-up
            type: number
            minimum: 0
      seed: {description: the seed of the fit and of its folds, type: integer, minimum: 0, default: 0}
