properties:
  cohort:
    description: the study's table and the folder that holds its segmentations
    type: object
    additionalProperties: false
    required: [table]
    properties:
      table:
        description: the study's table
        type: string
        minLength: 1
      freesurfer:
        description: a FreeSurfer SUBJECTS_DIR
        type: string
        minLength: 1
