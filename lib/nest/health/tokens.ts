import { Inject } from '@nestjs/common';
import { type InjectDecorator, type Token, tokenFor } from '../injection/tokens.js';
import { DatabaseHealthIndicator } from './database-health-indicator.js';

/** The token of a named database's `DatabaseHealthIndicator`. */
export function getDatabaseHealthIndicatorToken(name?: string): Token<DatabaseHealthIndicator> {
  return tokenFor(DatabaseHealthIndicator, name);
}

/** Injects a named database's `DatabaseHealthIndicator`. */
export function InjectDatabaseHealthIndicator(name?: string): InjectDecorator {
  return Inject(getDatabaseHealthIndicatorToken(name));
}
