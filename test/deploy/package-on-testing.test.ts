import { story } from './package-story.js';

story('pbx-testing', 'pbx-12');
