apiVersion: v3.1.0
kind: DataContract
id: closemark.tables.short_events
name: short_events
version: 1.0.0
status: active
description:
  purpose: >-
    The short indexes' resets, reverse splits and cessations. A split is stored twice, as announced
    and as it turned out; the view shows the later row.
customProperties:
  - {property: owner, value: index_id}
schema:
  - name: short_events
    properties:
      - name: index_id
        logicalType: string
        physicalType: VARCHAR
        description: The index.
        required: true
        primaryKey: true
      - name: triggered_on
        logicalType: date
        physicalType: DATE
        description: The day that gave rise to it.
        required: true
        primaryKey: true
      - name: kind
        logicalType: string
        physicalType: VARCHAR
        description: reset, split or cessation.
        required: true
        primaryKey: true
      - name: effective_date
        logicalType: date
        physicalType: DATE
        description: >-
          The day on which it took effect. For a split that is only announced, the day expected if
          there is no holiday; for one that was cancelled, empty.
      - name: state
        logicalType: string
        physicalType: VARCHAR
        description: applied; for a split, also announced or cancelled.
        required: true
      - name: date
        logicalType: date
        physicalType: DATE
        description: The day on which it reached that state.
        required: true
        primaryKey: true
      - name: resets
        logicalType: integer
        physicalType: INTEGER
        description: How many resets the day had.
      - name: rule
        logicalType: string
        physicalType: VARCHAR
        description: The rule that it comes from.
        required: true
        customProperties: [{property: descriptive, value: true}]
      - name: reason
        logicalType: string
        physicalType: VARCHAR
        description: What happened, in words.
        required: true
        customProperties: [{property: descriptive, value: true}]
