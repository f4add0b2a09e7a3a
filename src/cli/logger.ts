import { type Logger, pino } from 'pino';

/** JSON lines, to a file or a file descriptor. */
export function createLogger(level: string, destination: string | number): Logger {
  // Libraries hang their requests on their errors, credentials included, so only these fields are logged.
  const err = ({ name, message, stack }: Error): object => ({ type: name, message, stack });
  const options = { level, serializers: { err }, timestamp: pino.stdTimeFunctions.isoTime };
  return pino(options, pino.destination({ dest: destination, sync: true, mode: 0o600 }));
}
