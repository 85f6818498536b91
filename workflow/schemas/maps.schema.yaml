properties:
  maps:
    description: true or false, for surface maps of the yearly change and of each cofactor's effects
    type: boolean
    default: true
