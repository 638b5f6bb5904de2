{
  "input": {
    "path": "logs",
    "session": "session_id",
    "state": "state",
    "time": "timestamp",
    "label": "label",
    "attributes": [
      "device"
    ]
  },
  "model": {
    "classify": true
  }
}
