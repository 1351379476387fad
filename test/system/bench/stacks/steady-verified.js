import { create as createSteady } from './steady.js';

export const create = (url) => createSteady(url, { transactions: { verifyCommit: true } });
