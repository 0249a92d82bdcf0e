"""The words that vendors and spreadsheets use, in the form that `key` gives them."""

import re
import unicodedata


def key(name: str) -> str:
    """A name without case, spaces or punctuation: "Adj. Close*" becomes "adjclose"."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


DATE = _words(
    "date dates datetime time timestamp day month year period timeperiod observationdate "
    "tradedate tradingdate pricedate opentime caldt yyyymmdd dtyyyymmdd datum zeit fecha data "
    "jour 日付 年月日 日時 データ日付 日期 날짜 일자 дата"
)
TICKER = _words("ticker tickers symbol symbols code isin ric permno security 銘柄 銘柄コード")
TOTAL = _words("total totals sum average mean count summe gesamt mittelwert moyenne 合計 平均")

# Best first: an adjusted close has no jump at a split or a dividend.
CLOSE = (
    _words("adjclose adjustedclose adjusted closeadj 調整後終値 終値調整値"),
    _words(
        "close closing closelast pxlast schluss schlusskurs clôture cloture cierre chiusura "
        "fechamento 終値 收盘 收盘价 收盤價 종가 закрытие"
    ),
    _words("last price settle settlement zuletzt letzter kurs dernier último ultimo цена"),
)
NOT_CLOSE = _words(
    "open high low volume vol change openint openinterest dividends stocksplits turnover "
    "adjopen adjhigh adjlow adjvolume pxopen pxhigh pxlow pxvolume eröffnung eröffn erster hoch "
    "tief volumen umsatz ouverture ouv plushaut plusbas apertura abertura máximo mínimo "
    "始値 高値 安値 出来高 売買高 开盘 开盘价 開盤價 最高 最高价 最低 最低价 成交量 "
    "시가 고가 저가 거래량 откр открытие макс мин объём"
)

CURRENCIES = _words(
    "USD EUR GBP GBX JPY CHF CAD AUD NZD CNY HKD SGD SEK NOK DKK PLN CZK HUF INR KRW BRL MXN ZAR"
)

# Compared in lower case, with their punctuation.
MISSING = _words(
    ". .. ... - -- --- – — − － ― : ? na n/a n.a. #n/a #na <na> nan null none nd n.d. nc #nv k.a. "
    "holiday closed feiertag 休場 休"
) | {"", "#n/a n/a", "bank holiday", "market closed", "no data"}

_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février fevrier febrero febbraio fevereiro februari",
    "march märz mrz mär mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
)
MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in (3, 4, 5, None)
    if name[:length] != "jui"  # juin or juillet
}
