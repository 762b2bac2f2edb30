"""The government bond markets that closemark knows: each one's currency and calendar."""

_EURO = "AT BE BG CY DE EE ES FI FR GR HR IE IT LT LU LV MT NL PT SI SK"
# Country -> its currency and calendar.
HOMES = dict.fromkeys(_EURO.split(), ("EUR", "TARGET")) | {
    "AU": ("AUD", "AUSTRALIA"),
    "CA": ("CAD", "CANADA"),
    "CH": ("CHF", "SWITZERLAND"),
    "CN": ("CNY", "CHINA"),
    "DK": ("DKK", "DENMARK"),
    "GB": ("GBP", "UK"),
    "IL": ("ILS", "ISRAEL"),
    "JP": ("JPY", "JAPAN"),
    "KR": ("KRW", "KOREA"),
    "MX": ("MXN", "MEXICO"),
    "MY": ("MYR", "MALAYSIA"),
    "NO": ("NOK", "NORWAY"),
    "NZ": ("NZD", "NEW_ZEALAND"),
    "PL": ("PLN", "POLAND"),
    "SE": ("SEK", "SWEDEN"),
    "SG": ("SGD", "SINGAPORE"),
    "US": ("USD", "US"),
    "ZA": ("ZAR", "SOUTH_AFRICA"),
}
CALENDAR_OF_CURRENCY = dict(HOMES.values())
