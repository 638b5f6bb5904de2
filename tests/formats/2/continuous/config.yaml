{
  "input": {
    "path": "logs",
    "session": "session_id",
    "state": "state",
    "time": "timestamp",
    "label": "label"
  },
  "states": {
    "top": 6
  },
  "sessions": {
    "gap": "5min",
    "max_visits": 12
  },
  "model": {
    "clusters": 6,
    "dwell": "lognormal",
    "exit": true
  }
}
