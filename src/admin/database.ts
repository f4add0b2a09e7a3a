/** What the ways in need of PostgreSQL in order to call on `admin`. They send it no SQL of their own. */
export { type Database, DataRefused } from '../postgres/database.js';
