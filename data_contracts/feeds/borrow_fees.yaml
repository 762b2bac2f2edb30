apiVersion: v3.1.0
kind: DataContract
id: closemark.feeds.borrow_fees
name: borrow_fees
version: 1.0.0
status: active
description:
  purpose: Stock borrowing fees of the short indexes' underlyings, whole or by constituent.
customProperties:
  - {property: datedBy, value: date}
  - {property: observations, value: [fee_pct]}
schema:
  - name: borrow_fees
    properties:
      - name: date
        logicalType: date
        physicalType: DATE
        description: >-
          The data cut or the notice. The fee applies from the session after the first third Friday
          of a month on or after it.
        required: true
        primaryKey: true
      - name: underlying
        logicalType: string
        physicalType: VARCHAR
        description: The underlying index's id.
        required: true
        primaryKey: true
      - name: fee_pct
        logicalType: number
        physicalType: DOUBLE
        description: The annual fee.
        required: true
        logicalTypeOptions: {minimum: 0}
      - name: constituent
        logicalType: string
        physicalType: VARCHAR
        description: The stock. Empty where the fee is the whole underlying's.
        primaryKey: true
      - name: weight
        logicalType: number
        physicalType: DOUBLE
        description: The stock's weight in the underlying, as a fraction.
        logicalTypeOptions: {minimum: 0, maximum: 1}
