properties:
  cofactors:
    description: >-
      a list of columns of the cohort to test; by default those of sex, apoe4, amyloid, education and married that it has
    type: array
    items: {type: string, minLength: 1}
  statistics:
    description: how cofactors are tested
    type: object
    default: {}
    additionalProperties: false
    properties:
      confounders:
        description: a list of columns that every regression, PLS and map adjusts for, and none tests
        type: array
        items: {type: string, minLength: 1}
      categorical:
        description: a list of numeric columns whose values are levels, such as a site's number
        type: array
        items: {type: string, minLength: 1}
      reference_levels:
        description: "for some columns, the level that the others are compared with, as in {sex: female}"
        type: object
        propertyNames: {type: string}
        additionalProperties: {type: [string, number, boolean]}
      mutual_adjustment:
        description: true (the default) adjusts each cofactor for the others, false for the confounders alone
        type: boolean
      max_missing:
        description: a cofactor adjusts the others unless more than this share of their subjects lack it, by default 0.2
        type: number
        minimum: 0
        maximum: 1
      permutations:
        description: permutations for PLS and maps, from 99 to 1,000,000, by default 9,999
        type: integer
        minimum: 99
        maximum: 1000000
      seed:
        description: the seed of the permutations, by default 0
        type: integer
        minimum: 0
