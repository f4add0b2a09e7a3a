import { migrate } from '../../postgres/migrate.js';
import { environment } from '../../settings/environment.js';
import { readSettings } from '../../settings/settings.js';

export async function migrateDatabase(): Promise<void> {
  const { applied, warnings } = await migrate(readSettings(environment(), ['DATABASE_URL']).DATABASE_URL);
  for (const name of applied) console.log(`Applied ${name}`);
  for (const warning of warnings) console.error(`Warning: ${warning}`);
  console.log('The database is up to date.');
}
