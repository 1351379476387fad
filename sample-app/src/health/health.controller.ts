import { Controller, Get } from '@nestjs/common';
import { HealthCheck, type HealthCheckResult, HealthCheckService } from '@nestjs/terminus';
import { DatabaseHealthIndicator } from 'nestjs-steady-mysql';
import { Outbox } from 'nestjs-steady-mysql/outbox';

@Controller('health')
export class HealthController {
  constructor(
    private readonly health: HealthCheckService,
    private readonly database: DatabaseHealthIndicator,
    private readonly outbox: Outbox,
  ) {}

  /** Readiness: whether to send this instance requests. */
  @Get()
  @HealthCheck()
  ready(): Promise<HealthCheckResult> {
    return this.health.check([() => this.database.pingCheck('database', { writable: true })]);
  }

  /** Liveness: whether to restart it. The pool heals by itself, so only a long outage counts. */
  @Get('live')
  @HealthCheck()
  live(): Promise<HealthCheckResult> {
    return this.health.check([
      () => this.database.livenessCheck('database', { maxDownMs: 300_000 }),
    ]);
  }

  /** For an alert. It is not part of readiness, since every instance sees the same backlog. */
  @Get('outbox')
  @HealthCheck()
  backlog(): Promise<HealthCheckResult> {
    return this.health.check([() => this.outbox.backlogCheck('outbox', { maxAgeMs: 300_000 })]);
  }
}
