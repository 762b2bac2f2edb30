apiVersion: v3.1.0
kind: DataContract
id: closemark.tables.index_fixings
name: index_fixings
version: 1.0.0
status: active
description:
  purpose: Each index's levels at each of the day's fixings that had quotes.
customProperties:
  - {property: owner, value: index_id}
schema:
  - name: index_fixings
    properties:
      - name: date
        logicalType: date
        physicalType: DATE
        description: The business day.
        required: true
        primaryKey: true
      - name: fixing
        logicalType: string
        physicalType: VARCHAR
        description: 11:00, 16:00 or 17:15 CET.
        required: true
        primaryKey: true
      - name: index_id
        logicalType: string
        physicalType: VARCHAR
        description: The index.
        required: true
        primaryKey: true
      - name: price_level
        logicalType: number
        physicalType: DOUBLE
        description: The price (capital) index.
      - name: total_return_level
        logicalType: number
        physicalType: DOUBLE
        description: The total return index.
      - name: status
        logicalType: string
        physicalType: VARCHAR
        description: firm, indicative, approximate or ceased.
        required: true
