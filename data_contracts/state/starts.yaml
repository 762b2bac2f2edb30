apiVersion: v3.1.0
kind: DataContract
id: closemark.state.starts
name: starts
version: 1.0.0
status: active
description:
  purpose: The first day of each bond index that has started.
customProperties:
  - {property: owner, value: index_id}
schema:
  - name: starts
    properties:
      - name: index_id
        logicalType: string
        physicalType: VARCHAR
        description: The index.
        required: true
        primaryKey: true
      - name: first_date
        logicalType: date
        physicalType: DATE
        description: The day of its first level.
        required: true
