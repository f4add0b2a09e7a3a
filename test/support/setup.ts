import { afterAll } from 'vitest';
import { removeScratch } from './command.js';

afterAll(removeScratch);
