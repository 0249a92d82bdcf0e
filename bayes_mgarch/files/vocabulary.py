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
# These may also number the rows, so they name securities only where dates repeat.
IDENTIFIER = _words(
    "id permco gvkey cusip sedol secid securityid assetid stockid firm firmid stkcd"
)
DATE_PARTS = {
    "year": _words("year yr yyyy yy y jahr année annee an año ano anno rok 年 год"),
    "quarter": _words("quarter qtr quartal trimestre"),
    "month": _words("month mon mo mth mm m monat mois mes mês mese miesiąc 月 месяц"),
    "day": _words("day dd dy d dom tag jour día dia giorno dzień 日 день"),
    "hour": _words("hour hr hh stunde heure hora 時"),
    "minute": _words("minute min 分"),
    "second": _words("second sec ss 秒"),
}
# These label the lines of facts about each series that statistical offices put under its name.
METADATA = _words(
    "unit units unitmultiplier multiplier scale factor decimals currency frequency source type "
    "status notes comment lastupdate lastupdated updated publicationdate startdate enddate "
    "seriesstart seriesend seasonaladjustment einheit dimension dezimalstellen standvom quelle "
    "kategorie kommentar währung unité unidad fuente fonte 単位 单位 频率 来源 更新时间 단위"
)
# A column is an amount traded or a market value, and no price, if its name has one of these in it.
QUANTITY = re.compile("volume|turnover|ma?r?ke?tcap|marketvalue")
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
    "marketcap marketvalue "
    "adjopen adjhigh adjlow adjvolume pxopen pxhigh pxlow pxvolume eröffnung eröffn erster hoch "
    "tief volumen umsatz ouverture ouv plushaut plusbas apertura abertura máximo mínimo "
    "始値 高値 安値 出来高 売買高 开盘 开盘价 開盤價 最高 最高价 最低 最低价 成交量 "
    "시가 고가 저가 거래량 откр открытие макс мин объём"
)

CURRENCIES = _words(
    "USD EUR GBP GBX JPY CHF CAD AUD NZD CNY HKD SGD SEK NOK DKK PLN CZK HUF INR KRW BRL MXN ZAR"
)

# A cell of nothing but these marks has no value.
MISSING_MARKS = ".…‥⋯·•・。-–—―−－ー_:?*/ "
# Nor has one of these words, which are compared in lower case and with their punctuation.
MISSING = _words(
    "na n/a n.a. n.a #n/a #na <na> nan null none nd n.d. n/d #n/d s/d nc #nv n.v. k.a. "
    "holiday closed feiertag 休場 休"
) | {"#n/a n/a", "bank holiday", "market closed", "no data"}
