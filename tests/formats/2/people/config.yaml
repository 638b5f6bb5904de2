{
  "input": {
    "path": "logs",
    "session": "session_id",
    "state": "state",
    "time": "timestamp",
    "user": "user_id",
    "attributes": {
      "device": "first",
      "revenue": "sum"
    }
  },
  "model": {
    "clusters": 2,
    "covariates": [
      "device"
    ]
  }
}
