# Google Analytics 4: the BigQuery export, as Parquet or JSON Lines.
input:
  path: ga4_events.parquet
  session: [user_pseudo_id, event_params.ga_session_id]
  state: event_name         # or event_params.page_location, with states.depth
  time: event_timestamp
  time_unit: us
  order: [batch_page_id, batch_ordering_id, batch_event_index]  # a batch of events has one time
  exclude:
    event_name: [session_start, first_visit, user_engagement]  # sent along with other events
    user_pseudo_id: null    # visitors who gave no consent have no ids
    event_params.ga_session_id: null
states:
  top: 30
model:
  criterion: predictive     # with it come histogram dwells, and automatic order and shrinkage
output: out/
