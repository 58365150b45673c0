"""Every threshold that decides which technique runs, and for how long. None bears on a bound's validity.

Amounts of work are in the unit of `prices`, which is about a second.
"""

# Which engines run, and their turns.

#: Boxes multiply with each variable that must be split. Past this many, only an LP keeps up.
FEW_VARIABLES = 12
#: Variables that need no split still widen every linear bound of a box.
MOST_BOX_VARIABLES = 48
#: With no more variables than this, the box search nearly always wins in the end.
TINY_MODEL = 6
#: The box search's share in a curve fit. Bounds stay at 0 for long there, and hide who will win.
SHARE_IN_A_FIT = 5.0
#: Most small models close within this, and then no other engine is set up.
HEAD_START = 0.05
#: It grows by as much again for each so many nodes of the model.
NODES_FOR_A_HEAD_START = 300
#: An engine that is halving its gap keeps the others waiting this many times as long.
HOPEFUL_STARTS = 15
#: One that has yet to show its promise does so for no more than this.
LONGEST_WAIT_TO_SHOW = 3.0
#: Short turns pass points on early. Long ones spare the bookkeeping.
SHORTEST_TURN, LONGEST_TURN = 0.02, 0.2
#: Between those, a turn grows by this share of the work so far.
TURN_GROWTH = 0.1
#: An engine that is stuck can only hope for a better point, and gets this much more work for that.
PATIENCE = 1.0
#: Past this, an engine goes depth first and its store stops growing. Three engines stay under 1 GB.
ROOMY_BYTES = 250_000_000

# Before compiling.

#: A linear model of this many expressions goes straight to HiGHS. A shorter one compiles in no time.
LONG_LINEAR_MODEL = 1000
#: With this many, compiling takes some seconds, so a point is sought first.
VERY_LONG_MODEL = 100_000

# Sums over data.

#: With this many expressions, a sum's own search starts first. The box search closes most shorter ones.
LONG_SUM = 500
#: With this many, it starts before the model is compiled.
VERY_LONG_SUM = 8000
#: The other engines wait for this much work, or once it has a bound for this much for each share that it has.
LEAST_LEAD_FOR_SUMS, LEAD_FOR_A_SHARE = 0.3, 0.16
#: Its share is one for this many rows, within these limits. A sum with kinks gets the least.
ROWS_FOR_A_SHARE, LEAST_SHARE_FOR_SUMS, MOST_SHARE_FOR_SUMS = 4, 1.0, 25.0

# Analysis of whole terms.

#: Most small models close within this, and then no term is analysed.
WORK_BEFORE_ANALYSIS = 0.05
#: Each table takes some milliseconds to fill. Like terms share one.
MOST_TERM_TABLES = 100
#: A larger model in one variable gets a table only for a pole, a jump or an infinite end.
MOST_NODES_ON_A_LINE = 50
#: Tables double the time to compile. A model of more nodes gets them only if some range is infinite.
MOST_TAME_NODES = 15_000

# The diagram over stages.

#: Where stages share states, prices and slopes settle slowly, so it needs this many stages for each price.
STAGES_FOR_A_PRICE = 8
#: A model with this many stages for each shape repeats itself, and the diagram then keeps this share.
STAGES_FOR_A_SHAPE, SHARE_FOR_STAGES = 2.5, 0.7
#: It starts first on a model with this many variables to split, and this many stages of each size.
LONG_MODEL, STAGES_FOR_A_KIND = 100, 20
#: The other engines then wait for this much work for each stage, which closes most such models.
LEAD_FOR_A_STAGE = 0.025
#: A chain of this many stages is swept before its whole diagram is built.
STAGES_FOR_SWEEPS = 250

# Stages that share no state are blocks.

#: A block's cells multiply with each of its variables.
MOST_BLOCK_VARIABLES = 4
#: The search for prices slows with the square of the rows.
MOST_PRICED_ROWS = 16
#: With this many blocks for each coupling row, prices leave a small gap, and later engines wait longer.
BLOCKS_FOR_A_ROW = 4
#: They wait for this many rounds.
ROUNDS_TO_SHOW = 60
#: With fewer blocks, eliminating a variable gains more than a diagram would.
FEWEST_BLOCKS_KEPT = 5
#: Cells are refined until their errors add up to this share of the gap that is left, or of the gap allowed.
SHARE_OF_GAP_LEFT, SHARE_OF_GAP_ALLOWED = 0.2, 0.3

# Feasible points.

#: Each local solve in a row that brings nothing leaves this much of their share.
SHARE_AFTER_A_FAILURE = 0.8
#: The share of the work that local solves may have before there is a point, after one, and at the least.
SHARE_WITHOUT_POINT, SHARE_WITH_POINT, LEAST_SHARE = 0.4, 0.3, 0.04
#: The same for integers that are whole and new, which are the likeliest to give a better point.
SHARE_FOR_NEW_INTEGERS, LEAST_SHARE_FOR_NEW_INTEGERS = 0.5, 0.15
#: A search that ends sooner never loads the local solver.
BOXES_BEFORE_DESCENT = 64
#: Random starts after each round at the root. More rarely find what these and the tree miss.
RANDOM_STARTS = 3
#: An exact check of a large model costs as much as hundreds of nodes.
SHARE_FOR_CHECKS = 0.12
#: A better point soon follows the first, so that waits for up to this work, unless a descent found it and
#: its check is cheap.
CHEAP_CHECK, LONGEST_WAIT_FOR_CHECK = 0.01, 0.15
#: A fit's descents are cheap, and its best minimum may draw one start in hundreds.
SHARE_FOR_FITS = 0.2
#: Their steps are dense in the variables, for every node.
MOST_FITTED_VARIABLES = 60
#: Past this many variables, the sparse solver is quicker than SLSQP. So many rows count as one more.
FEWEST_SPARSE_VARIABLES, ROWS_FOR_A_VARIABLE = 45, 3
#: SLSQP's dense steps take too long past this many variables, or entries of the Jacobian.
MOST_DENSE_VARIABLES, MOST_DENSE_ENTRIES = 600, 2_000_000
#: Without rows, a limited-memory method is quicker past this many variables.
MOST_FOR_FULL_MEMORY = 40

# Exploration: the search for points beside the engines.

#: It waits for this much of the engines' work. Most models that close do so sooner.
WORK_BEFORE_EXPLORING = 1.0
#: It waits less if they leave no room for descents. With no bound, it comes before any analysis of poles.
WORK_BEFORE_EXPLORING_STARVED, WORK_BEFORE_EXPLORING_UNBOUNDED = 0.15, 0.03
#: Its share of their work after a gain. That is halved by this much work that gains nothing.
EXPLORING_SHARE, EXPLORING_PATIENCE = 0.3, 0.03
#: The share that it keeps without a bound, when a point is all that a run can give, and with one.
LEAST_EXPLORING_SHARES = 0.1, 0.02
#: Below this relative gap, the share shrinks with the gap.
WIDE_GAP = 0.3

# The LP tree.

#: Past this many rows and columns, HiGHS is quicker on an LP that has no basis to start from.
MOST_COLD_CONSTRAINTS = 1500
#: Proofs in fractions may take this much work, and this share of the run's. One that succeeds counts a fifth.
EXACT_WORK, EXACT_SHARE = 0.05, 0.05
#: Rounds of lines and cuts. They end sooner once a round promises less than its share of the gap.
ROOT_ROUNDS, NODE_ROUNDS = 40, 20
ROOT_EAGERNESS, NODE_EAGERNESS = 1e-3, 0.05
#: The root is taken up again for this much work, and then for a multiple of the tree's: while its rounds
#: pay, and after that when the cutoff has improved.
ROOT_WORK, PAYING_ROOT_SHARE, IDLE_ROOT_SHARE = 0.3, 4.0, 0.3
#: Later rounds of propagation rarely move a range.
PROPAGATION_ROUNDS = 6
#: One round of tightening by LP ends here, so that the other engines get their turn.
TIGHTENING_WORK = 0.7
#: It ends sooner after this much work that has moved no end by much.
IDLE_TIGHTENING_WORK = 0.1
#: In a subproblem this many ranges are tightened by LP, for up to this share of the tree's work.
TIGHTENED_AT_A_NODE, NODE_TIGHTENING_SHARE = 3, 0.3
#: Rounds of cuts end here, so that heuristics get their turn. The root is taken up again if it pays.
CUTTING_WORK = 0.6
#: One round of probing ends here.
PROBING_WORK = 0.3
#: The share of the work for heuristics that solve a MIP or dive, before there is a point and after one.
LP_HEURISTIC_SHARES = 0.6, 0.35
#: They keep this share while a doubling of the tree's work leaves more than this share of its gap.
SHARE_WHILE_STUCK, STUCK_GAP = 0.35, 0.75
#: A model with no integers gets MIPs if it has more nonconvex operands than this.
FEWEST_DISCRETISED = 30
#: The tree often closes sooner than HiGHS would set up a MIP.
WORK_BEFORE_MIP = 0.3
#: Without a point the tree goes depth first, and starts again from its best bound after this many nodes.
LONGEST_DIVE = 200
#: A smaller tree never loads the kernel for plunges.
NODES_BEFORE_PLUNGES = 50
#: A plunge ends after this much work. It branches up to this share of the way from the bound to the cutoff.
PLUNGE_WORK, PLUNGE_HORIZON = 0.02, 0.4
#: This share of their work goes to dives of so many nodes that have no horizon, and lean to the best point.
GUIDED_SHARE, GUIDED_NODES = 0.25, 60
#: Plunges get this multiple of the work of a node that may have cuts, or the second if they closed this much
#: of its gap. They save up no more than this.
PLUNGING_MULTIPLES, WORTH_OF_CUTS, MOST_PLUNGING_CREDIT = (12.0, 1.0), 0.1, 0.05
#: Strong branching may take this much work, and this share of the tree's.
STRONG_BRANCHING_WORK, STRONG_BRANCHING_SHARE = 0.2, 0.35
#: A step that never pays is still tried once in this many calls.
LONGEST_REST = 2000
#: Products of rows and factors: all their terms are summed in each round, and each cut slows every LP.
MOST_ROW_PRODUCT_TERMS, MOST_ROW_PRODUCT_CUTS = 50_000, 300
#: The rows of a lifting are in every LP.
MOST_LIFTED_ENTRIES = 20_000
#: Each convex shape adds rows to every LP.
MOST_CONVEX_SHAPES = 300

# Explaining an infeasible model.

#: The work for all the trials and for each, beyond what the proof itself took.
CONFLICT_WORK, CONFLICT_TRIAL_WORK = 2.0, 0.2

# Limits that only keep a step finite.

#: A turn is never asked for more nodes than this, which the kernels can count.
MOST_NODES_A_TURN = 2**30


def most_pivots(size: int) -> int:
    """For a small LP with so many rows or columns. One that needs more is cycling."""
    return 1000 + 5 * size
