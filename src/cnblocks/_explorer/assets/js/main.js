// Starts the explorer. Controls change the state in `state.js`, and everything on the page follows that.

import { followAddress } from "./address.js";
import { followWithAnnotations } from "./annotations.js";
import { followWithFigure } from "./figure.js";
import { listenToKeyboard } from "./keyboard.js";
import { followWithPanel } from "./panel.js";
import { listenToPointer } from "./pointer.js";
import { followWithToolbar } from "./toolbar.js";

followWithToolbar();
followWithPanel();
followWithAnnotations();
followWithFigure();
listenToPointer();
listenToKeyboard();
followAddress();
