properties:
  results:
    description: the folder that receives every output
    type: string
    minLength: 1
    default: results
