import 'reflect-metadata';
import { NestFactory } from '@nestjs/core';
import { Database, DatabaseModule } from 'nestjs-steady-mysql';
import { databaseUrl } from '../stacks/serve.js';
import { POOL_SIZE } from '../stacks/stack.js';
import { serveSteady } from '../stacks/steady.js';
import { kyselyLayer } from './queries.js';

const module = DatabaseModule.forRoot({ url: databaseUrl, pool: { max: POOL_SIZE } });
const app = await NestFactory.createApplicationContext(module, {
  logger: false,
  abortOnError: false,
});
const db = app.get(Database);
await serveSteady(
  app,
  kyselyLayer(() => db),
);
