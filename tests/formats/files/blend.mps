* The model of blend.lp, in the fixed form.
NAME          BLEND
OBJSENSE
    MAX
ROWS
 N  profit
 L  mix
 E  c2
 G  gen
 E  switch
 N  spare
COLUMNS
    x         profit             3.0   mix                1.0
    x         c2                 1.0   switch             1.0
    y[1,a]    profit         2.5e-14   mix                2.0
    MARKER    'MARKER'                 'INTORG'
    k         profit            -1.0   c2                -1.0
    k         gen                1.0   spare              7.0
    bin       gen                1.0
    MARKER    'MARKER'                 'INTEND'
    b         profit             0.0
RHS
              profit            -1.5   mix               10.0
              c2                 4.0   gen                0.1
              switch             1.0
RANGES
    RNG       c2                -5.0
BOUNDS
 MI BND       x
 UP BND       x                  8.0
 FR BND       y[1,a]
 UP BND       k                  5.0
 PL BND       bin
 BV BND       b
QMATRIX
    x         x                  4.0
    x         k                 -1.0
    k         x                 -1.0
QCMATRIX   mix
    x         x                 -1.0
    k         k                 -3.0
INDICATORS
 IF switch    b                    0
ENDATA
