// What the bundlers start from: every entry point, and an app that migrates and then writes.
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { DatabaseModule } from 'nestjs-steady-mysql';
import * as account from './migrations/0001-account.js';
import { Transfers } from './readme.js';

export * from './entry-points.js';

@Module({
  imports: [
    DatabaseModule.forRoot({
      url: process.env.DATABASE_URL,
      migrations: {
        provider: { getMigrations: async () => ({ '0001-account': account }) },
        runOnStart: true,
      },
    }),
  ],
  providers: [Transfers],
})
class BundledModule {}

async function main(): Promise<void> {
  const app = await NestFactory.createApplicationContext(BundledModule, { logger: ['error'] });
  await app.get(Transfers).send(1, 2, 30);
  await app.close();
}

void main();
