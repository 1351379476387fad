import type { SentTransfer, TransferRequest } from './load.js';

export interface Check {
  claim: string;
  /** Empty if the claim holds. */
  violations: string[];
}

/** The bank's tables at one moment. */
export interface Books {
  accounts: { id: number; cents: number }[];
  transfers: (TransferRequest & { id: number })[];
  /** The transfer id on each receipt. */
  receipts: number[];
}

export interface Evidence {
  opening: Books;
  closing: Books;
  sent: SentTransfer[];
}

/** Reads the books from the server itself, past the app and the package. */
export async function readBooks(query: (sql: string) => Promise<any[]>): Promise<Books> {
  return {
    accounts: await query('select id, cents from account'),
    transfers: await query(
      'select id, from_id as `from`, to_id as `to`, cents, reference from transfer',
    ),
    receipts: (await query('select transfer_id as id from receipt')).map(({ id }) => id),
  };
}

/** Holds what the clients were told against what is stored. */
export function checkBooks(evidence: Evidence): Check[] {
  const { opening, closing, sent } = evidence;
  const rows = groupBy(closing.transfers, ({ reference }) => reference);
  const rowsOf = ({ request }: SentTransfer) => rows.get(request.reference) ?? [];
  const each = (claim: string, objection: (transfer: SentTransfer) => string | false): Check => ({
    claim,
    violations: sent.flatMap((transfer) => {
      const text = objection(transfer);
      return text ? [`${transfer.request.reference} ${text}`] : [];
    }),
  });
  const [before, after] = [total(opening), total(closing)];

  return [
    {
      claim: 'Money is conserved',
      violations: before === after ? [] : [`${before} cents became ${after}`],
    },
    {
      claim: 'Each balance follows from the stored transfers',
      violations: wrongBalances(evidence),
    },
    each('Every acknowledged transfer is stored once', (transfer) => {
      if (transfer.answer !== 'acknowledged') return false;
      const stored = rowsOf(transfer);
      if (stored.length !== 1) return `is stored ${stored.length} times`;
      return !matches(stored[0]!, transfer) && `is stored as ${JSON.stringify(stored[0])}`;
    }),
    each(
      'No refused transfer is stored',
      (transfer) => transfer.answer === 'refused' && rowsOf(transfer).length > 0 && 'is stored',
    ),
    each(
      'No transfer is stored twice if the app was killed before it answered',
      (transfer) => transfer.answer === 'unanswered' && rowsOf(transfer).length > 1 && 'is',
    ),
    each('Every unknown outcome was resolved', ({ answer }) => answer === 'unknown' && 'was not'),
    {
      claim: 'Every committed transfer has exactly one receipt, and no other has any',
      violations: wrongReceipts(closing),
    },
    each(
      'Every request got a proper reply',
      ({ unexpected }) => unexpected.length > 0 && `got ${JSON.stringify(unexpected[0])}`,
    ),
  ];
}

function total({ accounts }: Books): number {
  return accounts.reduce((sum, { cents }) => sum + cents, 0);
}

function matches(row: Books['transfers'][number], { request, ids }: SentTransfer): boolean {
  const fields = ['from', 'to', 'cents'] as const;
  return fields.every((field) => row[field] === request[field]) && ids.every((id) => id === row.id);
}

function wrongBalances({ opening, closing }: Evidence): string[] {
  const due = new Map(opening.accounts.map(({ id, cents }) => [id, cents]));
  const earlier = new Set(opening.transfers.map(({ id }) => id));
  for (const { from, to, cents } of closing.transfers.filter(({ id }) => !earlier.has(id))) {
    due.set(from, due.get(from)! - cents).set(to, due.get(to)! + cents);
  }
  return closing.accounts
    .filter(({ id, cents }) => cents < 0 || cents !== due.get(id))
    .map(
      ({ id, cents }) => `account ${id} has ${cents} cents, and its transfers give ${due.get(id)}`,
    );
}

function wrongReceipts({ transfers, receipts }: Books): string[] {
  const committed = new Set(transfers.map(({ id }) => id));
  const byId = groupBy(receipts, (id) => id);
  return [...new Set([...committed, ...receipts])].flatMap((id) => {
    const count = byId.get(id)?.length ?? 0;
    if (count === (committed.has(id) ? 1 : 0)) return [];
    return `${committed.has(id) ? '' : 'uncommitted '}transfer ${id} has ${count}`;
  });
}

function groupBy<Item, Key>(items: Item[], keyOf: (item: Item) => Key): Map<Key, Item[]> {
  const groups = new Map<Key, Item[]>();
  for (const item of items) groups.set(keyOf(item), [...(groups.get(keyOf(item)) ?? []), item]);
  return groups;
}
