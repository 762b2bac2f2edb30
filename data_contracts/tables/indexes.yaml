apiVersion: v3.1.0
kind: DataContract
id: closemark.tables.indexes
name: indexes
version: 1.0.0
status: active
description:
  purpose: Each published index.
schema:
  - name: indexes
    properties:
      - name: index_id
        logicalType: string
        physicalType: VARCHAR
        description: The index.
        required: true
        primaryKey: true
      - name: name
        logicalType: string
        physicalType: VARCHAR
        description: The index's name.
        required: true
      - name: family
        logicalType: string
        physicalType: VARCHAR
        description: The index family.
        required: true
      - name: currency
        logicalType: string
        physicalType: VARCHAR
        description: The currency of its levels.
      - name: base_date
        logicalType: date
        physicalType: DATE
        description: The base date in its definition.
      - name: first_date
        logicalType: date
        physicalType: DATE
        description: >-
          Its first published day, which is later than the base date if the data begin later.
        required: true
      - name: last_date
        logicalType: date
        physicalType: DATE
        description: Its last published day.
        required: true
      - name: synthetic
        logicalType: boolean
        physicalType: BOOLEAN
        description: >-
          True where the inputs are made up, so that the figures describe no real market.
        required: true
      - name: parent_id
        logicalType: string
        physicalType: VARCHAR
        description: The index that this one is a part of.
