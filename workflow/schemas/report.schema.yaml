properties:
  report:
    description: the page report.html and the files beside it
    type: object
    default: {}
    additionalProperties: false
    properties:
      title:
        description: the page's title
        type: string
        minLength: 1
        default: Longitudinal shape analysis
      subject_series:
        description: subjects whose fitted course is also written for ParaView, as a list of quoted IDs, or true for all
        anyOf: [{type: boolean}, {type: array, items: {type: string}}]
        default: false
