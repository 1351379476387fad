import { create as createSteady } from './steady.js';

export const create = (url, ssl) =>
  createSteady(url, ssl, { transactions: { verifyCommit: true } });
