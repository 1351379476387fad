import {
  Body,
  Controller,
  Get,
  type INestApplication,
  Injectable,
  Module,
  Post,
  UnprocessableEntityException,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { HealthCheck, HealthCheckService, TerminusModule } from '@nestjs/terminus';
import {
  Database,
  DatabaseHealthIndicator,
  DatabaseModule,
  Transactional,
  UnitOfWork,
} from 'nestjs-steady-mysql';
import { QueryCache, QueryCacheModule } from 'nestjs-steady-mysql/cache';
import { Repository } from 'nestjs-steady-mysql/data';

export interface Schema {
  account: { id: number; cents: number };
}

@Injectable()
class Accounts extends Repository<Schema, 'account'> {
  constructor(db: Database<Schema>, uow: UnitOfWork) {
    super(db, uow, { table: 'account', key: 'id' });
  }
}

@Controller()
class BankController {
  constructor(
    private readonly accounts: Accounts,
    private readonly cache: QueryCache<Schema>,
    private readonly health: HealthCheckService,
    private readonly database: DatabaseHealthIndicator,
  ) {}

  /** It pays before it checks, so a refusal has writes to undo. */
  @Post('transfers')
  @Transactional()
  async transfer(@Body('cents') cents: number): Promise<void> {
    await this.accounts.update(2, { cents: (e) => e('cents', '+', cents) });
    const payer = await this.accounts.update(1, { cents: (e) => e('cents', '-', cents) });
    if (!payer || payer.cents < 0) throw new UnprocessableEntityException();
    await this.cache.invalidate(['accounts']);
  }

  @Get('balances')
  async balances(): Promise<number[]> {
    const rows = await this.cache.read(
      (db) => db.selectFrom('account').select('cents').orderBy('id'),
      { ttlMs: 600_000, tags: ['accounts'] },
    );
    return rows.map((row) => row.cents);
  }

  @Get('health')
  @HealthCheck()
  ready() {
    return this.health.check([() => this.database.pingCheck('database', { timeout: 30_000 })]);
  }
}

export async function startBank(platform: string, folder: string): Promise<INestApplication> {
  @Module({
    imports: [
      DatabaseModule.forRoot({
        url: process.env.DATABASE_URL,
        migrations: { folder, runOnStart: true },
      }),
      QueryCacheModule.forRoot(),
      TerminusModule,
    ],
    controllers: [BankController],
    providers: [Accounts],
  })
  class BankModule {}

  const adapter = platform === 'fastify' ? new FastifyAdapter() : new ExpressAdapter();
  const app = await NestFactory.create(BankModule, adapter, {
    logger: ['error'],
    abortOnError: false,
  });
  await app.listen(0, '127.0.0.1');
  return app;
}
