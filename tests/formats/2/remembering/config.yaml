{
  "input": {
    "path": "logs",
    "session": "session_id",
    "state": "state",
    "time": "timestamp"
  },
  "sessions": {
    "min_visits": 2
  },
  "model": {
    "clusters": 2,
    "dwell": "histogram",
    "order": 3,
    "exit": true,
    "shrinkage": 3
  }
}
