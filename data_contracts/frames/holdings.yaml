apiVersion: v3.1.0
kind: DataContract
id: closemark.frames.holdings
name: holdings
version: 1.0.0
status: active
description:
  purpose: >-
    What each index holds on each day, in order of date, index and bond. A rule book decides this,
    and the bond engine does the rest.
schema:
  - name: holdings
    properties:
      - name: date
        logicalType: date
        physicalType: DATE
        description: The index day.
        required: true
        primaryKey: true
      - name: index_id
        logicalType: string
        physicalType: VARCHAR
        description: The index.
        required: true
        primaryKey: true
      - name: isin
        logicalType: string
        physicalType: VARCHAR
        description: The bond.
        required: true
        primaryKey: true
      - name: old_par
        logicalType: number
        physicalType: DOUBLE
        description: >-
          The par before the close, which earns the day's return. It is 0 on an index's first day.
        required: true
      - name: new_par
        logicalType: number
        physicalType: DOUBLE
        description: The par after the close.
        required: true
      - name: reason
        logicalType: string
        physicalType: VARCHAR
        description: Why the par changes at this close, if the rules change it.
