{
  "input": {
    "path": "logs",
    "session": "session_id",
    "state": "state",
    "time": "timestamp"
  },
  "model": {
    "clusters": 2,
    "kind": "discrete",
    "blocks": "backward",
    "names": {
      "1": "most"
    }
  }
}
