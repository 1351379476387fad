// An app that knows nothing of this package. It calls its own routes, and prints their answers.
import {
  BadRequestException,
  ConflictException,
  Controller,
  Get,
  Injectable,
  Module,
  Param,
  Post,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import {
  Column,
  DataSource,
  Entity,
  type EntitySubscriberInterface,
  type MigrationInterface,
  PrimaryGeneratedColumn,
  type QueryRunner,
  Repository,
  type UpdateEvent,
  VersionColumn,
} from 'typeorm';

@Entity('wallet')
class Wallet {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ unique: true }) owner!: string;
  @Column({ default: 100 }) cents!: number;
  @Column('datetime') openedAt!: Date;
  @VersionColumn() version!: number;
}

class CreateWallets1700000000000 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    await runner.query(`create table wallet (id int auto_increment primary key,
      owner varchar(40) unique, cents int default 100, openedAt datetime, version int)`);
    await runner.query('create table audit (id int auto_increment primary key, cents int)');
    await runner.query("insert into wallet values (1, 'bank', 0, '2024-07-01 12:00', 1)");
  }

  async down(runner: QueryRunner): Promise<void> {
    await runner.query('drop table wallet, audit');
  }
}

@Injectable()
class Audit implements EntitySubscriberInterface<Wallet> {
  readonly outcomes: string[] = [];

  constructor(dataSource: DataSource) {
    dataSource.subscribers.push(this);
  }

  async afterUpdate({ manager, entity }: UpdateEvent<Wallet>): Promise<void> {
    await manager.query('insert into audit (cents) values (?)', [entity?.cents]);
  }

  afterTransactionCommit(): void {
    this.outcomes.push('commit');
  }

  afterTransactionRollback(): void {
    this.outcomes.push('rollback');
  }
}

@Controller()
class Wallets {
  constructor(
    @InjectRepository(Wallet) private readonly wallets: Repository<Wallet>,
    private readonly dataSource: DataSource,
    private readonly audit: Audit,
  ) {}

  @Post('open/:owner')
  async open(@Param('owner') owner: string): Promise<Wallet> {
    try {
      return await this.wallets.save({ owner, openedAt: new Date('2025-01-02T03:04:05Z') });
    } catch (error) {
      const { code, message } = error as Error & { code?: string };
      throw code === 'ER_DUP_ENTRY' ? new ConflictException(message) : error;
    }
  }

  @Post('pay/:owner')
  pay(@Param('owner') owner: string): Promise<Wallet> {
    return this.dataSource.transaction(async (manager) => {
      const lock = { mode: 'pessimistic_write' } as const;
      const wallet = await manager.findOneOrFail(Wallet, { where: { owner }, lock });
      wallet.cents -= 30;
      await manager.save(wallet);
      if (wallet.cents < 0) throw new BadRequestException('Not enough money');
      return wallet;
    });
  }

  @Get('report')
  async report(): Promise<unknown[]> {
    return [
      await this.wallets.find({ order: { id: 'ASC' } }),
      await this.wallets.query(
        'select cast(openedAt as char) as stored_as from wallet order by id',
      ),
      await this.wallets.query('select cents from audit order by id'),
      [...this.audit.outcomes].sort(),
    ];
  }
}

@Module({
  imports: [
    TypeOrmModule.forRoot({
      type: 'mysql',
      url: process.env.DATABASE_URL,
      charset: 'utf8mb4',
      extra: { connectionLimit: 4, allowPublicKeyRetrieval: true },
      autoLoadEntities: true,
      migrations: [CreateWallets1700000000000],
      migrationsRun: true,
    }),
    TypeOrmModule.forFeature([Wallet]),
  ],
  controllers: [Wallets],
  providers: [Audit],
})
class AppModule {}

async function main(): Promise<void> {
  const app = await NestFactory.create(AppModule, { logger: ['error'] });
  await app.listen(0, '127.0.0.1');
  const url = await app.getUrl();
  const post = (path: string) => fetch(`${url}/${path}`, { method: 'POST' });

  const replies = [await post('open/ada'), await post('open/bob'), await post('open/ada')];
  // Without the lock, all four would succeed.
  replies.push(...(await Promise.all([1, 2, 3, 4].map(() => post('pay/ada')))));
  replies.push(await fetch(`${url}/report`));
  const answers = await Promise.all(replies.map(async (reply) => reply.text()));
  const statuses = replies.map(({ status }) => status);
  statuses.splice(3, 4, ...statuses.slice(3, 7).sort((a, b) => a - b));
  console.log(JSON.stringify({ statuses, answers: answers.sort() }));
  await app.close();
}

void main();
