import { setTimeout as sleep } from 'node:timers/promises';
import { call, type Reply } from './http.js';
import { Random } from './random.js';

export interface TransferRequest {
  from: number;
  to: number;
  cents: number;
  /** Differs for each transfer, though the table does not insist: one stored twice shows twice. */
  reference: string;
}

/**
 * What the bank finally told the client. `unknown` is an outcome that it never resolved, and
 * `unanswered` a request without a key that was running when the app was killed.
 */
export type Answer = 'acknowledged' | 'refused' | 'unknown' | 'unanswered';

export interface SentTransfer {
  request: TransferRequest;
  answer: Answer;
  /** The transfer's id in each reply that acknowledged it. */
  ids: number[];
  /** Whether some reply said that the outcome was unknown. */
  wasUnknown: boolean;
  /** Replies that no fault excuses: a bug's 500, or none at all. */
  unexpected: Reply[];
}

export interface LoadOptions {
  /** The apps. Each request goes to one of them. */
  urls: string[];
  accountIds: number[];
  seed: number;
  clients: number;
  /** Sends a transfer again after any 5xx, though it has no key and may be stored. */
  naive?: boolean;
}

const OPENING_CENTS = 100_000;
/** Longer than any fault lasts. A bank that is stuck must still come to a verdict. */
const PATIENCE_MS = 30_000;
const PAUSE_MS = 50;

export async function openAccounts(url: string, count: number): Promise<number[]> {
  const ids: number[] = [];
  while (ids.length < count) {
    const account = { owner: `chaos ${ids.length}`, cents: OPENING_CENTS };
    // On a busy machine even this can run into the app's short deadlines.
    const reply = await retryUntil(
      ({ status }) => status < 503,
      () => call(`${url}/accounts`, account),
    );
    if (reply.status !== 201)
      throw new Error(`Could not open an account: ${JSON.stringify(reply)}`);
    ids.push(reply.body.id);
  }
  return ids;
}

const isUnknown = ({ status, body }: Reply) => status === 0 || body.kind === 'outcome-unknown';
const isFinal = ({ status }: Reply) => status === 201 || status === 422;
const isExpected = (reply: Reply) =>
  isFinal(reply) || [409, 503, 504].includes(reply.status) || reply.body.kind === 'outcome-unknown';

/** Clients that send seeded transfers over HTTP, and keep what the bank told them. */
export class Load {
  readonly sent: SentTransfer[] = [];
  /** Counted as they happen, so that faults and progress can follow them. */
  readonly counts = { started: 0, acknowledged: 0, refused: 0, unanswered: 0, unknownReplies: 0 };
  readonly #options: LoadOptions;
  #urls: string[];
  #restarts = 0;
  #restarting: Promise<unknown> | undefined;

  constructor(options: LoadOptions) {
    this.#options = options;
    this.#urls = options.urls;
  }

  /** Excuses the requests that `restart` cuts off. Later ones wait, and go to the URL that it gives. */
  async duringRestart(restart: () => Promise<string>): Promise<void> {
    this.#restarts++;
    await (this.#restarting = restart().then((url) => (this.#urls = [url])));
  }

  /** Starts transfers while `keepGoing`, and resolves once each has its answer. */
  async run(keepGoing: () => boolean): Promise<void> {
    const client = async () => {
      while (keepGoing()) {
        const transfer = await this.#transfer(this.counts.started++);
        this.sent.push(transfer);
        if (transfer.answer !== 'unknown') this.counts[transfer.answer]++;
      }
    };
    await Promise.all(Array.from({ length: this.#options.clients }, client));
  }

  async #transfer(index: number): Promise<SentTransfer> {
    const { seed, accountIds, naive } = this.#options;
    const random = new Random(seed, `transfer ${index}`);
    const from = random.pick(accountIds);
    const to = random.pick(accountIds.filter((id) => id !== from));
    // Large enough that accounts run dry, and some transfers are refused for it.
    const request = { from, to, cents: random.int(1, OPENING_CENTS / 10), reference: `t${index}` };
    // Few have a key, which would hide a double store that verifyCommit had let through.
    const key = random.int(1, 10) === 1 ? request.reference : undefined;
    const atOnce = key ? random.int(1, 2) : 1;

    const replies: Reply[] = [];
    const cutOff = new Set<Reply>();
    const post = async () => {
      await this.#restarting?.catch(() => {});
      const restarts = this.#restarts;
      const reply = await call(`${random.pick(this.#urls)}/transfers`, request, key);
      if (reply.status === 0 && this.#restarts > restarts) cutOff.add(reply);
      if (isUnknown(reply)) this.counts.unknownReplies++;
      replies.push(reply);
      return reply;
    };
    const send = () => (key || naive ? retryUntil(isFinal, post) : post());
    const last = await Promise.all(Array.from({ length: atOnce }, send));

    const ids = replies.filter(({ status }) => status === 201).map(({ body }) => body.id);
    const wasUnknown = replies.some(isUnknown);
    let answer: Answer = 'refused';
    if (ids.length > 0) answer = 'acknowledged';
    else if (cutOff.has(last[0]!)) answer = 'unanswered';
    else if (wasUnknown && !last.every(isFinal)) {
      answer = await askOutcome(() => random.pick(this.#urls), last[0]!.body.commitId);
    }
    return {
      request,
      answer,
      ids,
      wasUnknown,
      unexpected: replies.filter((reply) => !isExpected(reply) && !cutOff.has(reply)),
    };
  }
}

async function askOutcome(url: () => string, commitId: string | undefined): Promise<Answer> {
  if (!commitId) return 'unknown';
  const { body } = await retryUntil(
    ({ status }) => status === 200,
    () => call(`${url()}/transfers/outcomes/${commitId}`),
  );
  if (body.outcome === 'committed') return 'acknowledged';
  return body.outcome === 'rolled-back' ? 'refused' : 'unknown';
}

async function retryUntil(
  isDone: (reply: Reply) => boolean,
  ask: () => Promise<Reply>,
): Promise<Reply> {
  const deadline = performance.now() + PATIENCE_MS;
  for (;;) {
    const reply = await ask();
    if (isDone(reply) || performance.now() > deadline) return reply;
    await sleep(PAUSE_MS);
  }
}
