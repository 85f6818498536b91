properties:
  atlas:
    description: a label volume in MNI space, whose names are given to the standard surfaces beside their parcels
    type: object
    additionalProperties: false
    required: [image]
    properties:
      image: {description: the label volume, type: string, minLength: 1}
      names:
        description: a file whose lines start with a label's number and name, such as a FreeSurfer colour table
        type: string
        minLength: 1
      space: {description: the space of the image, enum: [mni152, mni305], default: mni152}
