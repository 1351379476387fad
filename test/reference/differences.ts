/** The headings of docs/differences.md. The reference departs from the stock stack in no other way. */
export const DIFFERENCES = [
  'A caught error of a joining method',
  'Options of a joining method',
  'Work that is not awaited',
  'Savepoints beside other work',
  'Refused statements',
  'Session state',
  'Time limits',
  'Errors',
  'Values',
] as const;

export type Difference = (typeof DIFFERENCES)[number];

/**
 * Those that change the course of a generated program. Errors are compared by their cause, and
 * no generated program meets the others.
 */
export const MODELLED_DIFFERENCES = DIFFERENCES.slice(0, 4);
