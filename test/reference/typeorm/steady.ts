import 'reflect-metadata';
import { NestFactory } from '@nestjs/core';
import { TypeOrmDatabaseModule } from 'nestjs-steady-mysql/typeorm';
import { DataSource } from 'typeorm';
import { serveSteady } from '../stacks/steady.js';
import { OPTIONS, typeOrmLayer } from './queries.js';

const app = await NestFactory.createApplicationContext(TypeOrmDatabaseModule.forRoot(OPTIONS), {
  logger: false,
  abortOnError: false,
});
await serveSteady(app, typeOrmLayer(app.get(DataSource)));
