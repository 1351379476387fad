import { DeadlockError } from 'nestjs-steady-mysql';
import { createOfflineDatabase } from 'nestjs-steady-mysql/testing';
import { describe, expect, it, vi } from 'vitest';
import { TransfersService } from '../src/transfers/transfers.service.js';

const request = { from: 1, to: 2, cents: 500, reference: null };

function setUp() {
  const offline = createOfflineDatabase();
  const repository = { create: vi.fn().mockResolvedValue({ id: 7 }) };
  const accounts = { changeBalance: vi.fn() };
  const committed: unknown[] = [];
  const outbox = {
    add: (...message: unknown[]) => offline.uow.afterCommit(() => committed.push(message)),
  };
  const service = offline.attach(
    new TransfersService(repository as any, accounts as any, outbox as any),
  );
  return { service, repository, accounts, committed };
}

describe('TransfersService, with no database', () => {
  it('runs again after a deadlock, and sends one receipt', async () => {
    const { service, repository, accounts, committed } = setUp();
    repository.create.mockRejectedValueOnce(new DeadlockError('Deadlock', { transient: true }));

    await service.send(request);

    expect(accounts.changeBalance).toHaveBeenCalledTimes(4);
    expect(committed).toEqual([['receipt', { id: 7, ...request }]]);
  });

  it('sends no receipt for a transfer that fails', async () => {
    const { service, accounts, committed } = setUp();
    accounts.changeBalance.mockRejectedValueOnce(new Error('Insufficient funds'));

    await expect(service.send(request)).rejects.toThrow('Insufficient funds');
    expect(committed).toEqual([]);
  });
});
