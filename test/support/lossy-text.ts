/** A connection's character set, a column's, and values of which some do not survive the trip. */
export const LOSSY_TEXT: [connection: string, column: string, values: string][] = [
  ['utf8', 'utf8mb4', "('Ann'), ('Ann 😀'), ('Bob'), ('😀'), ('Zoe')"],
  ['latin1', 'utf8mb4', "('Ann'), ('Łukasz'), ('Zoe')"],
  ['utf8mb4', 'sjis', "('A'), (_sjis x'5c'), (']'), ('~'), ('あ'), (_sjis x'815f')"],
  [
    'utf8mb4',
    'cp932',
    "(_cp932 x'8de8'), (_cp932 x'ed95'), (_cp932 x'fab1'), (_cp932 x'eee0'), (_cp932 x'fbfc')",
  ],
];
