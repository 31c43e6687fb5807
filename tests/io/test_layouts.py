"""One series, laid out in the manner of many vendors and programs."""

import pytest

from longvol import InputError
from tests.io.samples import assert_is_the_series, read, text

# Name: (lines above, row template, lines below).
DATED = {
    "terminal export": (
        "Security,SPX Index\nStart Date,11/4/2019 0:00\nEnd Date,5/29/2020 0:00\nPeriod,D\n,\n"
        "Date,PX_LAST,PX_VOLUME",
        "{d:%m/%d/%Y},{c},{v}",
    ),
    "terminal formula": (
        ",SPX Index,\n,Last Price,Volume\nDates,PX_LAST,PX_VOLUME",
        "{d:%d/%m/%Y},{c},#N/A N/A",
    ),
    "price history with statistics above": (
        "Price History\n\nVAP: Total 1200\nPrice,Volume,%Volume\n"
        + "".join(f"{900 + 9 * i},{i}000,{i}%\n" for i in range(1, 20))
        + "\nExchange Date,Close,Net,%Chg,Open,Low,High,Volume,Turnover - USD,Flow",
        '{d:%d-%b-%Y},"{g}",{r},{r}%,{o},{l},{h},{v},{v},{v}',
    ),
    "tick history": (
        "#RIC,Domain,Date-Time,GMT Offset,Type,Open,High,Low,Last,Volume",
        ".SPX,Market Price,{iso}T00:00:00.000000000Z,-5,Intraday,{o},{h},{l},{c},{v}",
    ),
    "mnemonics": ("Date,TRDPRC_1,HIGH_1,LOW_1,ACVOL_UNS", "{iso},{c},{h},{l},{v}"),
    "name, code and currency rows": (
        "Name,TOYOTA MOTOR - TOT RETURN IND\nCode,905289(RI)\nCURRENCY,Y",
        "{d:%d/%m/%Y},{c}",
    ),
    "German exchange": (
        "Datum;Eröffnung;Schluss;Tageshoch;Tagestief;Umsatz in EUR;Umsatz in Stück",
        "{d:%d.%m.%y};{o_};{g_};{h_};{l_};1.234.567;{v}",
    ),
    "German portal": (
        "Datum;Erster;Hoch;Tief;Schlusskurs;Stuecke;Volumen",
        "{iso};{o_};{h_};{l_};{g_};;",
    ),
    "European exchange": (
        '"Historical Data"\n"From 2019-11-04 to 2020-05-29"\nFR0000120271\n'
        'Date;Open;High;Low;Last;Close;"Number of Shares";"Number of Trades";Turnover;vwap',
        "{d:%d/%m/%Y};{o};{h};{l};{p};{c};{v};{v};{v};{x};",
    ),
    "Nordic exchange": (
        "sep=;\nDate;Bid;Ask;Opening price;High price;Low price;Closing price;Average price",
        "{iso};{l_};{h_};{o_};{h_};{l_};{c_};{x_};",
    ),
    "Russian broker": (
        "<TICKER>;<PER>;<DATE>;<TIME>;<OPEN>;<HIGH>;<LOW>;<CLOSE>;<VOL>",
        "SBER;D;{d:%y%m%d};000000;{o};{h};{l};{c};{v}",
    ),
    "Russian exchange": (
        "history\n\nBOARDID;TRADEDATE;SHORTNAME;SECID;NUMTRADES;VALUE;OPEN;LEGALCLOSEPRICE;CLOSE",
        "TQBR;{iso};Сбербанк;SBER;{v};{v};{o};{p};{c}",
        "\nhistory.cursor\n\nINDEX;TOTAL;PAGESIZE\n0;150;100",
    ),
    "Russian portal": (
        "Дата;Цена;Откр.;Макс.;Мин.;Изм. %",
        "{d:%d.%m.%Y};{gs};{o_};{h_};{l_};{r_}%",
    ),
    "Japanese": (
        "日付,始値,高値,安値,終値,出来高,調整後終値",
        "{d.year}年{d.month}月{d.day}日,{o},{h},{l},{x},{v},{c}",
        '"本資料は著作物です。"',
    ),
    "Japanese API": (
        "Date,Code,Open,Close,AdjustmentFactor,AdjustmentOpen,AdjustmentClose,AdjustmentVolume",
        "{iso},72030,{o},{x},1.0,{o},{c},{v}",
    ),
    "Korean": (
        "일자,종가,대비,등락률,시가,고가,저가,거래량",
        "{d:%Y/%m/%d},{c},{r},{r},{o},{h},{l},{v}",
    ),
    "Chinese API": (
        ",ts_code,trade_date,open,high,low,close,pre_close,change,pct_chg,vol,amount",
        "{i},000001.SZ,{d:%Y%m%d},{o},{h},{l},{c},{p},{r},{r},{v},{v}",
    ),
    "bars with no header": ("", "{s},{o},{h},{l},{c},{v},{n}"),
    "bars, close second": ("", "{s}000,{o},{c},{h},{l},{v}"),
    "bars, close before open": ("", "{s},{v},{c},{h},{l},{o}"),
    "bars with a ticker and no header": ("", "SPY,{d:%Y%m%d},{o},{h},{l},{c},{v}"),
    "bars in an unknown language": (
        "Päivä,Avaus,Ylin,Alin,Päätös,Vaihto",
        "{iso},{o},{h},{l},{c},{v}",
    ),
    "bars by initials": ("t,o,h,l,c,v", "{s}000,{o},{h},{l},{c},{v}"),
    "coins": ("snapped_at,price,market_cap,total_volume", "{iso} 00:00:00 UTC,{c},{v},{v}"),
    "coins with many times": (
        "timeOpen;timeClose;timeHigh;name;open;high;low;close;volume;marketCap;timestamp",
        '"{iso}T00:00:00.000Z";"{iso}T23:59:59.999Z";"{iso}T11:00:00.000Z";"2781";{o};{h};{l};{c};'
        '{v};{v};"{iso}T23:59:59.999Z"',
    ),
    "research database": (
        "PERMNO,date,TICKER,COMNAM,BIDLO,ASKHI,PRC,VOL,RET,SHROUT,vwretd",
        "14593,{d:%Y%m%d},AAPL,APPLE INC,{l},{h},{c},{v},{r},{v},{r}",
    ),
    "fundamentals database": (
        "gvkey,iid,datadate,tic,ajexdi,cshtrd,prccd,prchd,prcld",
        "001690,01,{d:%d%b%Y},AAPL,1,{v},{c},{h},{l}",
    ),
    "British central bank": (
        '"Date","Spot exchange rate, US $ into Sterling   [a] [b]   XUDLUSS"',
        '"{d:%d %b %y}","{c}"',
    ),
    "German central bank": (
        '"";BBEX3.D.USD.EUR.BB.AC.000;BBEX3.D.USD.EUR.BB.AC.000_FLAGS\n'
        '"";Euro-Referenzkurs der EZB / 1 EUR = ... USD;\nDezimalstellen;4;\nEinheit;USD;\n'
        "Stand vom;29.05.2020 16:00:00 Uhr;",
        "{iso};{c_};",
        '"";Bemerkung: vorläufig;',
    ),
    "Swiss central bank": (
        '"CubeId";"devkud"\n"PublishingDate";"2020-06-01 14:30"\n\n"Date";"D0";"Value"',
        '"{iso}";"EUR1";"{c}"',
    ),
    "American central bank": (
        '"Series Description","Euro-Area Euro"\n"Unit:","Currency"\n"Multiplier:","1"\n'
        '"Unique Identifier: ","H10/H10/RXI$US_N.B.EU"\n"Time Period","RXI$US_N.B.EU"',
        "{iso},{c}",
    ),
    "statistical exchange format": (
        "KEY,FREQ,CURRENCY,TIME_PERIOD,OBS_VALUE,OBS_STATUS,OBS_CONF,DECIMALS,UNIT_MULT",
        "EXR.D.USD,D,USD,{iso},{c},A,,4,0",
    ),
    "options exchange": (
        '"Data is provided without warranty, as is.",,,,\nDate,VIX Open,VIX High,VIX Low,VIX Close',
        "{d.month}/{d.day}/{d.year},{o},{h},{l},{c}",
    ),
    "futures": (
        "Symbol,Expiry,Date,Open,Close,Settle Price,Open Interest",
        "NIFTY,25-Jun-2020,{d:%d-%b-%Y},{o},{c},{x},{v}",
        '"Downloaded as of 06-01-2020 10:15am CDT"',
    ),
    "R write.csv": ('"","Date","Close"', '"{n}",{iso},{c}'),
    "R write.csv2": ('"";"Date";"Close"', '"{n}";{iso};{c_}'),
    "R write.table": ('"Date" "Close"', '"{n}" {iso} {c}'),
    "R dates as row names": (
        '"SPY.Open" "SPY.Close" "SPY.Volume" "SPY.Adjusted"',
        '"{iso}" {o} {u} {v} {c}',
    ),
    "R write.zoo": ('"Index" "GSPC"', "{iso} {c}"),
    "pandas index": (",Date,SPX", "{i},{iso},{c}"),
    "pandas index twice": (",Unnamed: 0,Date,SPX", "{i},{i},{iso},{c}"),
    "local midnight": ("Date,Close,Dividends,Stock Splits", "{iso} 00:00:00+09:00,{c},0.0,0.0"),
    "tickers above fields": (
        "Ticker,SPY,SPY\nPrice,Open,Close\nDate,,",
        "{iso},{o},{c}",
    ),
    "spreadsheet formula": ("Date,Close", "{d.month}/{d.day}/{d.year} 16:00:00,{c}"),
    "long dates and dollars": ("Date,Close", '"{d:%A, %B %d, %Y}"," ${g} "'),
    "French spreadsheet": ("Date;Cours de clôture;;", "{d:%d/%m/%Y};{gs} €;;", ";;;\n;;;"),
    "Swiss spreadsheet": ("Datum;Kurs", "{d:%d.%m.%Y};CHF {ga}"),
    "Dutch spreadsheet": ("Datum;Slotkoers", "{d.day}-{d.month}-{d.year};€ {g_}"),
    "Hungarian spreadsheet": ("Dátum;Záró ár", "{d:%Y. %m. %d.};{gs} Ft"),
    "serial numbers": ("Date,Close", "{serial},{c}"),
    "serial numbers with no header": ("", "{serial},{c}"),
    "each line quoted whole": ('"Date,Open,Close"', '"{iso},{o},{c}"'),
    "aligned with spaces": ("Date         Open     Adj Close", "{d:%d %b %Y}  {o:>8}  {c:>8}"),
    "single spaces": ("Date Close Adj Close", "{iso} 16:00 {x} {c}"),
    "markdown": ("| Date | Close |\n|---|---|", "| {iso} | {c} |"),
    "header as a comment": ("# saved 2020-06-01\n# date close", "{d:%Y%m%d} {c}"),
    "date in three columns": ("Year,Month,Day,SPX", "{d.year},{d.month},{d.day},{c}"),
    "date beside its parts": ("Year,Month,Weekday,Date,SPX", "{d.year},{d.month},{d:%a},{iso},{c}"),
    "adjustment factor": ("Date,Close,Adjustment", "{iso},{c},1.25"),
    "closing time": ("open_time,open,close,close_time", "{s}000,{o},{c},{s}999"),
    "ticker and volume": ("Date,SPY,SPY volume", "{iso},{c},{v}.5"),
    "explained names": (
        "Date,Close price adjusted for splits.,Adj Close adjusted for splits and dividend.",
        "{iso},{u},{c}",
    ),
    "numbered names": ("date,4. close,5. adjusted close,8. split coefficient", "{iso},{u},{c},1"),
    "yesterday's close": ("Date,Yesterday Close,Price,Last size", "{iso},{p},{c},{v}"),
    "columns named by position": ("0,1", "{iso},{c}"),
    "ticker like a comment": ("Symbol,Date,Close", "#AAPL,{iso},{c}"),
    "epoch on the right": ("v,o,c,h,l,t", "{v},{o},{c},{h},{l},{s}000"),
    "numeric ticker": ("Date,7203", "{iso},{c}"),
    "units row and total": ("Date,Close,Volume\n,USD,shares", "{iso},{c},{v}", "Total,150000,9"),
    "fund": ("As Of,NAV per Share,Ex-Dividends,Shares Outstanding", '"{d:%b %d, %Y}",{c},--,{v}'),
    "line break in the header": ('Date,"Adj\nClose",Close', "{iso},{c},{x}"),
    "dividends above": (
        "Date,Dividend\n2019-12-02,0.5\n2020-03-02,0.5\n2020-05-04,0.6\n\nDate,Close",
        "{iso},{c}",
    ),
    "dividends below": ("Date,Close", "{iso},{c}", "Date,Dividend\n2020-06-02,0.5\n2020-09-02,0.5"),
    "statistics below": ("Date,Close", "{iso},{c}", "\nHighest:,1100\nAverage:,1000\nRows,150"),
    "whole-number date and price": ("", "{d:%Y%m%d},{c}"),
    "day-first digits": ("Date,Close", "{d:%d%m%Y},{c}"),
    "unix date": ("time,price", "{d:%a %b %d} 16:00:00 UTC {d.year},{c}"),
    "twelve-hour clock": ("Date,Time,Last", "{d:%m/%d/%Y},4:00 PM,{c}"),
    "short names of a date's parts": ("yr mo dy close", "{d:%y %m %d} {c}"),
    "initials of a date's parts": ("d,m,y,SPX", "{d.day},{d.month},{d.year},{c}"),
    "month by name": ("Year;Month;Day;Close", "{d:%Y;%b;%d};{c}"),
    "date's parts with no header": ("", "{d.year} {d.month} {d.day} {c}"),
    "date's parts and a wide gap": ("year mon day rate", "{d:%Y %m %d}  {c}"),
    "date's parts and a tab": (
        "day mon year\tOpen High Low Close",
        "{d:%d %m %Y}\t{o}\t{h}\t{l}\t{c}",
    ),
    "aligned to the right": (
        " year mon day high    low    close   volume",
        " {d.year} {d.month:2} {d.day:2} {h:>8} {l:>7} {c:>7} {v:>9}",
    ),
    "narrow header over wide gaps": ("Date Open Adj Close", "{iso}   {o:>9}   {c:>9}"),
    "blanks in the header, tabs below": ("Date Open Close", "{iso}\t{o}\t{c}"),
    "aligned names of two words": (
        "Trade Date  Open Price Close Price",
        "{iso}  {o:>10} {c:>11}",
    ),
    "narrow date and time, wide prices": ("Date Time Open Close", "{iso} 17:30   {o}   {c}"),
    "narrow day and year": ("mon day year rate", "{d.month:3} {d.day:3} {d.year} {c:>9}"),
    "R row numbers of a subset": ('"date" "close"', '"{v}" {d:%Y%m%d} {c}'),
    "time with dots": ("Date,Time,Close", "{d:%d.%m.%Y},17.30.00,{c}"),
    "date and time with dots": ("Datum;Kurs", "{d:%d.%m.%Y} 17.30.00;{c_}"),
    "date and minutes with dots": ("Date,Close", "{iso} 17.30,{c}"),
    "R row numbers": ("Date Close", "{n} {d:%Y%m%d} {c}"),
    "R row numbers and commas": ('"Date","Volume","Close"', '"{n}",{d:%Y%m%d},{v},{c}'),
    "R row names": ('"date"\t"open"\t"close"', '"r{n}"\t{iso}\t{o}\t{c}'),
    "R dates as row names, with commas": ('"Volume","Close"', '"{iso}",{v},{c}'),
    "text in a remark": ("Date,Note,Close", '{iso},"a, ""b""; c",{c}'),
}
UNDATED = {
    "bare": ("", "{c}"),
    "bare with a decimal comma": ("", "{c_}"),
    "bare with thousands": ("Close", "{g}"),
    "named": ("S&P 500", "{g_}"),
    "R vector": ('"","x"', '"{n}",{c}'),
    "R row names": ('"Open" "Close"', '"r{n}" {o} {c}'),
    "R table": ('"x"', '"{n}" {c}'),
    "pandas series": (",0", "{i},{c}"),
    "counter and a space": ("", "{n} {c}"),
    "counter": ("t,SPX", "{n},{c}"),
    "bars": ("Open,High,Low,Close", "{o},{h},{l},{c}"),
}
OPEN = {
    "tickers that are words": ("Date,AAPL,LOW", "{iso},{c},{x}", "AAPL"),
    "ticker like a price": ("Date,AAPL,MSFT,NAV", "{iso},{c},{x},{o}", "AAPL"),
    "one asset called price": ("Date,Gold price,Silver", "{iso},{x},{c}", "Silver"),
    "index among shares": ("Date,SPX Index,IBM US Equity", "{iso},{x},{c}", "IBM US Equity"),
    "names that are words": ("Date,Apple,Best Buy,Last Minute", "{iso},{c},{x},{o}", "Apple"),
    "prefixed closes": ("Date,A.Close,A.Adjusted,B.Close", "{iso},{o},{x},{c}", "B.Close"),
    "a second close": ("Date,Close,Close", "{iso},{x},{c}", "Close (column 3)"),
    "closes of two markets": ("Date,Close,Close.1", "{iso},{x},{c}", "Close.1"),
    "names with common words": ("Date,Apple,Dividend fund", "{iso},{c},{x}", "Apple"),
    "lettered stocks": ("Date,Stock A,Stock B", "{iso},{x},{c}", "Stock B"),
    "maturities": ("Date,3 month,10 year", "{iso},{x},{c}", "10 year"),
    "close of another market": ("Date,Price,VIX Close", "{iso},{c},{x}", "Price"),
    "two sets of bars": ("t,o,h,l,c,O,H,L,C", "{iso},{o},{h},{l},{c},{o}1,{h}1,{l}1,{c}1", "c"),
    "bid and ask": ("Date,Bid,Ask", "{iso},{c},{h}", "Bid"),
    "merged tickers": (
        ",SPY,,QQQ,\nDate,Open,Close,Open,Close",
        "{iso},{o},{x},{o},{c}",
        "Close / QQQ",
    ),
    "numeric tickers": ("Date,7203,6758", "{iso},{x},{c}", "6758"),
    "no header": ("", "{iso},{c},{x}", "column 2"),
    "no header and no dates": ("", "{x},{c}", "column 2"),
}


@pytest.mark.parametrize("name", DATED)
def test_dated_layout_needs_no_options(name):
    assert_is_the_series(read(text(*DATED[name])))
    assert_is_the_series(read(text(*DATED[name], rows=range(149, -1, -1))))


@pytest.mark.parametrize("name", UNDATED)
def test_undated_layout_needs_no_options(name):
    assert_is_the_series(read(text(*UNDATED[name])), dated=False)


@pytest.mark.parametrize("name", OPEN)
def test_several_assets_are_listed_and_can_be_chosen(name):
    head, row, column = OPEN[name]
    with pytest.raises(InputError, match=r"--column \(column=\)") as error:
        read(text(head, row))
    assert f"'{column}'" in str(error.value)
    assert_is_the_series(read(text(head, row), column=column), dated="{iso}" in row)
