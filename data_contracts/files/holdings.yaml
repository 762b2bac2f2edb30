apiVersion: v3.1.0
kind: DataContract
id: closemark.files.holdings
name: holdings
version: 1.0.0
status: active
description:
  purpose: Official constituents or a fund's holdings, for reconcile.
schema:
  - name: holdings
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
        description: Needed only where the file has several indexes.
        primaryKey: true
      - name: isin
        logicalType: string
        physicalType: VARCHAR
        description: The bond's identifier, in capitals.
        required: true
        primaryKey: true
        logicalTypeOptions: {pattern: "^[A-Z0-9][A-Z0-9._-]*$"}
      - name: par
        logicalType: number
        physicalType: DOUBLE
        description: Par held, in units of the bond's currency.
        required: true
        logicalTypeOptions: {minimum: 0}
      - name: price
        logicalType: number
        physicalType: DOUBLE
        description: The clean price.
        logicalTypeOptions: {minimum: 0}
      - name: clean_price
        logicalType: number
        physicalType: DOUBLE
        description: Another name for price.
        logicalTypeOptions: {minimum: 0}
