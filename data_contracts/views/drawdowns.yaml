apiVersion: v3.1.0
kind: DataContract
id: closemark.views.drawdowns
name: drawdowns
version: 1.0.0
status: active
description:
  purpose: How far each index stands below its highest close so far.
schema:
  - name: drawdowns
    properties:
      - name: date
        logicalType: date
        physicalType: DATE
        description: The business day.
        required: true
        primaryKey: true
      - name: index_id
        logicalType: string
        physicalType: VARCHAR
        description: The index.
        required: true
        primaryKey: true
      - name: growth
        logicalType: number
        physicalType: DOUBLE
        description: What 1 on the first day has become. Reverse splits do not affect it.
        required: true
      - name: drawdown_pct
        logicalType: number
        physicalType: DOUBLE
        description: >-
          Growth against its peak so far: zero or negative.
        required: true
