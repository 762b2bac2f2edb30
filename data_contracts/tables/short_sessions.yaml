apiVersion: v3.1.0
kind: DataContract
id: closemark.tables.short_sessions
name: short_sessions
version: 1.0.0
status: active
description:
  purpose: >-
    Every term of every session of a short index, in its underlying's currency. A day has one
    session, and one more for each reset.
customProperties:
  - {property: owner, value: index_id}
schema:
  - name: short_sessions
    properties:
      - name: date
        logicalType: date
        physicalType: DATE
        description: The calculation day.
        required: true
        primaryKey: true
      - name: index_id
        logicalType: string
        physicalType: VARCHAR
        description: The index.
        required: true
        primaryKey: true
      - name: session
        logicalType: integer
        physicalType: INTEGER
        description: Its number within the day, from 1.
        required: true
        primaryKey: true
      - name: underlying_start
        logicalType: number
        physicalType: DOUBLE
        description: The underlying at the end of the previous session.
        required: true
      - name: underlying_end
        logicalType: number
        physicalType: DOUBLE
        description: The underlying's close, or the value at which the session was ended.
        required: true
      - name: level_start
        logicalType: number
        physicalType: DECIMAL(38,13)
        description: The previous session's closing level, times split_ratio.
        required: true
      - name: level_end
        logicalType: number
        physicalType: DECIMAL(38,13)
        description: The session's closing level.
        required: true
      - name: leveraged_return_pct
        logicalType: number
        physicalType: DOUBLE
        description: The inverse leveraged performance (LIP).
        required: true
      - name: interest_income_pct
        logicalType: number
        physicalType: DOUBLE
        description: Interest on the cash (II). Negative where the rate is.
        required: true
      - name: borrowing_cost_pct
        logicalType: number
        physicalType: DOUBLE
        description: The cost of borrowing the stock (SB), which is subtracted.
        required: true
      - name: rebalancing_cost_pct
        logicalType: number
        physicalType: DOUBLE
        description: Stamp duty and execution cost (RB), which are subtracted.
        required: true
      - name: return_pct
        logicalType: number
        physicalType: DOUBLE
        description: The four terms together. It can be below -100 where the index ceases.
        required: true
      - name: days
        logicalType: integer
        physicalType: INTEGER
        description: Calendar days of interest and fee. 0 after a reset.
        required: true
      - name: rate_pct
        logicalType: number
        physicalType: DOUBLE
        description: The overnight rate used, if any.
      - name: fee_pct
        logicalType: number
        physicalType: DOUBLE
        description: The borrowing fee used, if any.
      - name: split_ratio
        logicalType: integer
        physicalType: INTEGER
        description: 100 where a reverse split took effect at the session's start, else 1.
        required: true
      - name: fx_rate
        logicalType: number
        physicalType: DOUBLE
        description: For a converted index, the day's cost of one unit of the underlying's currency.
      - name: triggered_at
        logicalType: timestamp
        physicalType: TIMESTAMP
        description: When the reset that ended the session was triggered, where ticks show it.
      - name: ended_at
        logicalType: timestamp
        physicalType: TIMESTAMP
        description: When a reset or a level of zero ended the session, where ticks show it.
      - name: status
        logicalType: string
        physicalType: VARCHAR
        description: firm, indicative, approximate or ceased.
        required: true
      - name: status_code
        logicalType: string
        physicalType: VARCHAR
        description: >-
          N for normal, X where a reset ended it, R after a reset, H where the underlying closed
          indicative or held, C where the index ceased.
        required: true
