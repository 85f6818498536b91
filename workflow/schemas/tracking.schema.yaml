properties:
  tracking:
    description: true or false, to measure each visit's change from the images and not from its labels
    type: boolean
    default: false
