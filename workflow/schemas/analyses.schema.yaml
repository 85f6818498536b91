properties:
  cross_validation:
    description: how classification, validation and forecasts split the subjects
    type: object
    default: {}
    additionalProperties: false
    properties:
      folds: {description: the number of folds, type: integer, minimum: 2, default: 5}
      seed: {description: "the seed of the folds, the bootstrap and shuffled labels", type: integer, minimum: 0, default: 0}
  classification:
    description: cross-validated classification of groups; true, or a block (see docs/analyses.md)
    type: [boolean, object]
    additionalProperties: false
    properties:
      by: {description: the column of subjects.tsv that holds the groups, type: string, minLength: 1, default: group}
      groups:
        description: "two or more values of that column, or names for sets of them: {ill: [converter, dementia], well: CN}; by default every value"
        type: [array, object]
        minItems: 2
        minProperties: 2
        items: {type: [string, number]}
        additionalProperties: {type: [string, number, array], minItems: 1, items: {type: [string, number]}}
      visits:
        description: the numbers of first visits to classify from, besides all of them
        type: array
        uniqueItems: true
        items: {type: integer, minimum: 1}
        default: [1, 2, 4]
      classifiers:
        description: the classifiers to choose among in each training fold; of equals, the first is taken
        type: array
        minItems: 1
        uniqueItems: true
        items: {enum: [logistic, discriminant, naive_bayes, svm, neighbours, tree, network]}
        default: [logistic, discriminant, naive_bayes, svm, neighbours, tree]
      shuffle: {description: whether to shuffle the labels before any calibration as a control, type: boolean, default: false}
      save: {description: whether to train a classifier on all subjects for new cohorts (not with `shuffle`), type: boolean, default: true}
  validation:
    description: true for the reconstruction error of held-out subjects, beside the test-retest error
    type: boolean
  forecast:
    description: forecasts of held-out last visits, scored; true, or a block
    type: [boolean, object]
    additionalProperties: false
    properties:
      horizons:
        description: the least years between the visits that a forecast sees and the visit that it is scored on
        type: array
        minItems: 1
        uniqueItems: true
        items: {type: number, exclusiveMinimum: 0}
        default: [1, 2, 4]
  simulation:
    description: a synthetic cohort like the real one; true, or a block
    type: [boolean, object]
    additionalProperties: false
    properties:
      subjects: {description: "the number of subjects, by default the cohort's", type: integer, minimum: 1}
      by: {description: a column of subjects.tsv whose groups are simulated apart, type: string, minLength: 1}
      schedule:
        description: the years from baseline of each visit, by default those of the cohort's subjects
        type: array
        minItems: 1
        items: {type: number, minimum: 0}
      noise: {description: whether to add residuals as large as the cohort's, type: boolean, default: false}
      seed: {description: the seed of the draws, type: integer, minimum: 0, default: 0}
  apply:
    description: saved results to apply in place of calibrating; {structure} in a path stands for each structure
    type: object
    additionalProperties: false
    required: [model]
    properties:
      model: {description: a model folder that the workflow wrote, type: string, minLength: 1}
      classifier: {description: a classifier folder of the same run, type: string, minLength: 1}
      threshold:
        description: the robust z-score of the residual past which a subject is flagged as fitted poorly
        type: number
        exclusiveMinimum: 0
        default: 4
