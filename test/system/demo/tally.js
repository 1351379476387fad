/** What a caller was told, against how often its transfer is stored. A transfer can be in several. */
const ROWS = {
  Sent: () => true,
  Acknowledged: ({ answer }) => answer === 'acknowledged',
  Failed: ({ answer }) => answer === 'failed',
  'Failed, though committed': ({ answer, copies }) => answer === 'failed' && copies > 0,
  'Committed twice': ({ copies }) => copies > 1,
  'Acknowledged, but lost': ({ answer, copies }) => answer === 'acknowledged' && copies === 0,
  Hung: ({ answer }) => answer === undefined,
};

/**
 * Gives each row's name with its count for each app.
 * @param sent For each app, its transfers.
 * @param stored The rows of the `transfer` table.
 */
export function tally(sent, stored) {
  const copies = new Map();
  for (const { source, target } of stored) {
    const pair = `${source}/${target}`;
    copies.set(pair, (copies.get(pair) ?? 0) + 1);
  }
  const outcomes = sent.map((transfers) =>
    transfers.map(({ from, to, answer }) => ({ answer, copies: copies.get(`${from}/${to}`) ?? 0 })),
  );
  return Object.entries(ROWS).map(([name, applies]) => ({
    name,
    counts: outcomes.map((ofApp) => ofApp.filter(applies).length),
    isProblem: applies !== ROWS.Sent && applies !== ROWS.Acknowledged,
  }));
}
