// TypeORM and the outbox in one transaction: both commit, or neither does.
import { deepEqual, equal, rejects } from 'node:assert/strict';
import { EventEmitter, once } from 'node:events';
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import { Database, DatabaseModule, Transactional, UnitOfWork } from 'nestjs-steady-mysql';
import { mysql2Driver } from 'nestjs-steady-mysql/mysql2';
import { Outbox, OutboxHandler, OutboxModule } from 'nestjs-steady-mysql/outbox';
import { injectFault } from 'nestjs-steady-mysql/testing';
import { Column, Entity, PrimaryGeneratedColumn, Repository } from 'typeorm';

@Entity()
class Payment {
  @PrimaryGeneratedColumn() id!: number;
  @Column() cents!: number;
  @Column({ default: 0 }) receipts!: number;
}

@Injectable()
class Payments {
  readonly events = new EventEmitter();

  constructor(
    @InjectRepository(Payment) readonly rows: Repository<Payment>,
    private readonly outbox: Outbox<{ receipt: { id: number } }>,
    private readonly uow: UnitOfWork,
  ) {}

  /** It writes before it checks, so a refusal has writes to undo. */
  @Transactional()
  async pay(cents: number): Promise<void> {
    const { id } = await this.rows.save({ cents });
    await this.outbox.add('receipt', { id });
    if (cents > 100) throw new Error('Too much');
  }

  @OutboxHandler('receipt')
  async sendReceipt({ id }: { id: number }): Promise<void> {
    await this.rows.increment({ id }, 'receipts', 1);
    this.uow.afterCommit(() => this.events.emit('receipt'));
  }
}

@Module({
  imports: [
    DatabaseModule.forRoot({ url: process.env.DATABASE_URL }),
    OutboxModule.forRoot(),
    TypeOrmModule.forRootAsync({
      inject: [Database],
      useFactory: (db: Database<unknown>) => ({
        type: 'mysql',
        driver: mysql2Driver(db),
        timezone: 'Z',
        entities: [Payment],
        synchronize: true,
      }),
    }),
    TypeOrmModule.forFeature([Payment]),
  ],
  providers: [Payments],
})
class PaymentsModule {}

async function main(): Promise<void> {
  const app = await NestFactory.createApplicationContext(PaymentsModule, { logger: ['error'] });
  const payments = app.get(Payments);

  deepEqual(await payments.rows.query("select timestamp('2024-02-29') as at"), [
    { at: new Date('2024-02-29') },
  ]);
  await rejects(payments.pay(101), /Too much/);
  equal(await payments.rows.count(), 0);

  const receipt = once(payments.events, 'receipt', { signal: AbortSignal.timeout(120_000) });
  const fault = injectFault(app, 'deadlock');
  await payments.pay(30);
  await receipt;
  equal(fault.hits, 1);
  const rows = await payments.rows.find();
  deepEqual(
    rows.map(({ cents, receipts }) => ({ cents, receipts })),
    [{ cents: 30, receipts: 1 }],
  );
  await app.close();
}

void main();
