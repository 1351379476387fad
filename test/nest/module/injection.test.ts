import { type Provider, Scope } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { Database, Transactional, UnitOfWork } from 'nestjs-steady-mysql';
import { createOfflineDatabase } from 'nestjs-steady-mysql/testing';
import { describe, expect, it, vi } from 'vitest';
import { type Schema, startApp } from '../../support/harness.js';

@Transactional()
class Notes {
  db: Database<Schema> | undefined;
  async write(text: string, fails = false) {
    await this.db?.insertInto('note').values({ text }).execute();
    if (fails) throw new Error('no');
    return text;
  }
  notAsync(text: string) {
    return Promise.resolve(text);
  }
  upper(text: string) {
    return text.toUpperCase();
  }
}

const notesOn = (db: Database<Schema>) => Object.assign(new Notes(), { db });
const byFactory = { provide: Notes, inject: [Database], useFactory: notesOn };

async function expectAtomic(notes: Notes, stored: () => Promise<string[]>) {
  await notes.write('kept');
  await expect(notes.write('undone', true)).rejects.toThrow('no');
  expect(await stored()).toEqual(['kept']);
}

describe('a service that Nest does not instantiate', () => {
  it.each<[string, Provider]>([
    ['useFactory', byFactory],
    ['useFactory for each request', { ...byFactory, scope: Scope.REQUEST }],
    ['useValue', { provide: Notes, useValue: new Notes() }],
  ])('has transactions with %s', async (_, provider) => {
    const { app, db, stored } = await startApp({}, { providers: [provider] });
    await expectAtomic(Object.assign(await app.resolve(Notes), { db }), stored);
  });

  it('can be called from its factory', async () => {
    const useFactory = (db: Database<Schema>) => notesOn(db).write('early');
    const { stored } = await startApp({}, { providers: [{ ...byFactory, useFactory }] });
    expect(await stored()).toEqual(['early']);
  });

  it('has the transactions of an offline database that its module imports', async () => {
    const offline = createOfflineDatabase();
    const ended = vi.fn();
    offline.pool.on('unit-end', ended);
    const providers = [{ provide: Notes, useFactory: () => new Notes() }];
    const app = await Test.createTestingModule({ imports: [offline.module], providers }).compile();
    expect(await app.get(Notes).write('a')).toBe('a');
    expect(ended).toHaveBeenCalledOnce();
    await expect(new Notes().write('a')).rejects.toThrow(/no single running app/);
  });

  it('is refused once its app has closed', async () => {
    const { app, db } = await startApp();
    await app.close();
    await expect(notesOn(db).write('a')).rejects.toThrow(/Notes.write.*not made by Nest/);
  });

  it('uses the app that provides it, and is refused where that is not clear', async () => {
    const start = () => startApp({}, { providers: [byFactory] });
    const apps = [await start(), await start()];
    for (const { app, stored } of apps) await expectAtomic(app.get(Notes), stored);
    await expect(notesOn(apps[0]!.db).write('a')).rejects.toThrow(/no single running app/);
  });
});

describe('a stand-in for UnitOfWork', () => {
  const run = (work: () => unknown) => work();
  const autoMock = () =>
    new Proxy(Object.assign(Object.create(UnitOfWork.prototype), { run }), {
      get: (mock, name) => (name === 'run' || name === 'then' ? mock[name] : vi.fn()),
    });

  it.each([
    ['only run', { run }],
    ['a run that waits first', { run: (work: () => unknown) => Promise.resolve().then(work) }],
    ['every other method mocked', autoMock()],
  ])('runs the methods with %s', async (_, useValue) => {
    const providers = [Notes, { provide: UnitOfWork, useValue }];
    const notes = (await Test.createTestingModule({ providers }).compile()).get(Notes);
    expect([await notes.write('a'), await notes.notAsync('b'), notes.upper('c')]).toEqual([
      'a',
      'b',
      'C',
    ]);
  });
});
