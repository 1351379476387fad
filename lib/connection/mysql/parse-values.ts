const ZERO = '0'.charCodeAt(0);
const MS_PER_DAY = 86_400_000;
const DAYS_IN_MONTH = [0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
const DAYS_BEFORE_MONTH = [0, 0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334];

const digit = (text: string, at: number): number => text.charCodeAt(at) - ZERO;
const twoDigits = (text: string, at: number): number => digit(text, at) * 10 + digit(text, at + 1);

function isRealDay(year: number, month: number, day: number): boolean {
  if (day >= 1 && day <= (DAYS_IN_MONTH[month] ?? 0)) return true;
  return month === 2 && day === 29 && year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0);
}

/** Days since 0000-01-01. This is quicker than Date.UTC, and right for years below 100. */
function dayNumber(year: number, month: number, day: number): number {
  const passed = month > 2 ? year + 1 : year;
  const centuries = ((passed + 99) / 100) | 0;
  const leapDays = ((passed + 3) >> 2) - centuries + ((centuries + 3) >> 2);
  return year * 365 + leapDays + DAYS_BEFORE_MONTH[month]! + day - 1;
}

const EPOCH_DAY = dayNumber(1970, 1, 1);

/**
 * Reads `YYYY-MM-DD[ HH:MM:SS[.ffffff]]`, in the process's zone if there is no offset. A day that
 * the calendar lacks, such as `0000-00-00`, gives an invalid Date.
 */
export function parseDate(text: string, offsetMs: number | undefined): Date {
  const year = twoDigits(text, 0) * 100 + twoDigits(text, 2);
  const month = twoDigits(text, 5);
  const day = twoDigits(text, 8);
  if (!isRealDay(year, month, day)) return new Date(NaN);
  const { length } = text;
  const hour = length > 10 ? twoDigits(text, 11) : 0;
  const minute = length > 10 ? twoDigits(text, 14) : 0;
  const second = length > 10 ? twoDigits(text, 17) : 0;
  let ms = 0;
  for (let at = 20, scale = 100; at < length && at < 23; at++, scale /= 10) {
    ms += digit(text, at) * scale;
  }
  if (offsetMs !== undefined) {
    const midnight = (dayNumber(year, month, day) - EPOCH_DAY) * MS_PER_DAY - offsetMs;
    return new Date(midnight + ((hour * 60 + minute) * 60 + second) * 1_000 + ms);
  }
  if (year >= 100) return new Date(year, month - 1, day, hour, minute, second, ms);
  // The constructor would add 1900. The calendar repeats after 400 years.
  const date = new Date(year + 400, month - 1, day, hour, minute, second, ms);
  date.setFullYear(year);
  return date;
}

/** The shortest integer beyond 2^53 has 16 digits. */
const LONG_NUMERAL = /\d{16}/;
const ESCAPE_QUOTE_OR_NUMBER = /\\.|"|-?\d[\d.eE+-]*/g;
const INTEGER = /^-?\d+$/;

/** `JSON.parse`, but an integer that a number cannot hold is a string, as in a BIGINT column. */
export function parseJson(text: string): unknown {
  if (!LONG_NUMERAL.test(text)) return JSON.parse(text);
  let isInString = false;
  const quoted = text.replace(ESCAPE_QUOTE_OR_NUMBER, (token) => {
    if (token === '"') isInString = !isInString;
    const isUnsafe = !isInString && INTEGER.test(token) && !Number.isSafeInteger(Number(token));
    return isUnsafe ? `"${token}"` : token;
  });
  return JSON.parse(quoted);
}
