properties:
  demo:
    description: a synthetic cohort, made in place of reading `cohort`
    type: object
    additionalProperties: false
    properties:
      subjects:
        description: the number of synthetic subjects, from 1 to 2,000
        type: integer
        minimum: 1
        maximum: 2000
        default: 40
      controls:
        description: the share of them, from 0 to 1, who are controls; the others convert to dementia
        type: number
        minimum: 0
        maximum: 1
        default: 0.2
      image_voxel:
        description: the voxel size of its T1-like images, 1 or 2 mm; a model of the images needs 1
        enum: [1, 2]
        default: 2
      seed:
        description: the seed of the synthetic cohort, a whole number from 0
        type: integer
        minimum: 0
        default: 1
