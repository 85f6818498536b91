properties:
  mixtures:
    description: find subgroups that progress differently, choosing among a grid of mixtures by BIC; `true` or a block
    type: [boolean, object]
    additionalProperties: false
    properties:
      scenarios:
        description: a list of what the clusters may share, from separate, direction, branching, merging and pace
        type: array
        items: {enum: [separate, direction, branching, merging, pace]}
        minItems: 1
        default: [separate, branching, direction]
      clusters:
        description: a list of numbers of clusters; by default 1 and 2, or as many as the fixed labels name
        type: array
        items: {type: integer, minimum: 1}
        minItems: 1
      pieces:
        description: a list of numbers of pieces of a course
        type: array
        items: {type: integer, minimum: 1}
        minItems: 1
        default: [1, 2]
      shared_pieces:
        description: how many pieces branching or merging clusters share, by default all but one
        type: integer
        minimum: 1
      steady:
        description: a list of clusters, counted from 1, that keep one dynamic through the ruptures; for shapes
        type: array
        items: {type: integer, minimum: 1}
        default: []
      restarts:
        description: the fits of each mixture, with seeds that count up from `model.seed`
        type: integer
        minimum: 1
        default: 2
      labels:
        description: fixed clusters, from a `table`, or from a `column` and its `groups`
        type: object
        additionalProperties: false
        properties:
          table:
            description: a table with the columns subject and cluster
            type: string
          column:
            description: a column of the subjects' table, or of a score's own
            type: string
          groups:
            description: for cluster 1, 2 and so on, its value of the column or a list of them; other subjects are free
            type: array
            minItems: 1
            items:
              type: [string, number, array]
              items: {type: [string, number]}
      compare:
        description: the column of the subjects' table with which clusters of shapes are compared, by default `group`
        type: string
      baseline:
        description: whether to cluster regression momenta by k-means too
        type: boolean
        default: true
      structures:
        description: a list of the structures to cluster, by default all
        type: array
        items: {type: string}
      scores:
        description: scores to cluster with the scalar model, each under a name of letters, digits, `_` and `-`
        type: object
        default: {}
        propertyNames:
          description: a score's name, of letters, digits, `_` and `-`
          type: string
          pattern: "^[A-Za-z0-9_-]+$"
        additionalProperties:
          description: a score needs its `table` and the column of its `value`
          type: object
          additionalProperties: false
          required: [table, value]
          properties:
            table: {description: a table with a row a measurement, type: string}
            value: {description: the column of the score, type: string}
            time: {description: "the column of times, by default `age`", type: string}
            subject: {description: "the column of subjects, by default `subject`", type: string}
            compare: {description: a column of groups with which the clusters are compared, type: string}
