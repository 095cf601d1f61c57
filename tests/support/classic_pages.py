"""Classic formulas as books print them, in plain text and in LaTeX. Each key has the catalogue's numbers."""

from typing import Any, NamedTuple

import nonortho as no

ONE_WAY, NESTED, CROSSED = map(no.Family.unbalanced, ("A", "A/B", "A*B"))
SQUARE = no.missing_values(no.Family.latin_square(), cells=[(1, 1, 1)]).design
GRAECO = no.missing_values(no.Family.latin_square(["row", "col", "trt", "greek"]), cells=[(1, 1, 1, 1)]).design
BLOCKS = no.Family.balanced(["A", "B"], sizes=["t", "r"]).fix(n=1).without([(1, 1)])
SPLIT = no.Family.balanced(["R", "A", "B"], sizes=["r", "a", "b"]).fix(n=1)


class Page(NamedTuple):
    design: Any
    options: dict[str, str]
    text: str
    latex: str


PAGES = {
    "1, 3, 4, 5": Page(
        ONE_WAY,
        {},
        """
        S2 = Σ n_i²
        n0 = (N - S2/N)/(a - 1)
        D = N² - S2
        E(MSA) = σ²_e + n0 σ²_A
        E(T_0) = N(μ² + σ²_A + σ²_e)
        E(T_A) = Nμ² + Nσ²_A + aσ²_e
        E(T_mu) = Nμ² + (S2/N) σ²_A + σ²_e
        Var((MSA - MSE)/n0) = 2N²(N-1)(a-1) σ⁴_e/((N-a) D²) + 4N σ²_A σ²_e/D + 2(N² S2 + S2² - 2N Σ n_i³) σ⁴_A/D²
        Cov(σ̂²_A, MSE) = -2σ⁴_e/((N-a) n0)
        """,
        r"""
        \newcommand{\sa}{\sigma_\alpha^2} \newcommand{\se}{\sigma_e^2}
        \begin{align}
        S_2 &= \sum_{i=1}^{a} n_i^2, \qquad n_0 = \frac{N - S_2/N}{a-1} \label{eq:n0} \\
        E(\mathrm{MSA}) &= \se + n_0\sa \\
        E\left(\sum_i\sum_j y_{ij}^2\right) &= N(\mu^2 + \sa + \se) \\
        E\Bigl(\sum_i \frac{y_{i\cdot}^2}{n_i}\Bigr) &= N\mu^2 + N\sa + a\se \\
        E(N\bar{y}_{\cdot\cdot}^2) &= N\mu^2 + \frac{S_2}{N}\sa + \se \\
        \operatorname{var}(\hat\sigma_\alpha^2) &= \frac{2N^2(N-1)(a-1)\sigma_e^4}{(N-a)(N^2-S_2)^2}
            + \frac{4N\sa\se}{N^2-S_2} \nonumber \\
          &\quad + \frac{2(N^2S_2 + S_2^2 - 2N\sum_i n_i^3)}{(N^2-S_2)^2}\,\sigma_\alpha^4 \\
        \operatorname{cov}(\hat\sigma_\alpha^2, \hat\sigma_e^2) &= \frac{-2\sigma_e^4}{(N-a)\,n_0}.
        \end{align}
        """,
    ),
    "2": Page(
        ONE_WAY,
        {"formula": "A"},
        """
        abar = Σ n_i α_i/N
        E(MSA) = σ²_e + Σ_i n_i (α_i - abar)²/(a - 1)
        """,
        r"""
        $$\bar\alpha = \frac1N \sum_i n_i\alpha_i$$
        $$E(MS_A) = \sigma^2 + \frac{1}{a-1}\sum_{i=1}^a n_i(\alpha_i - \bar\alpha)^2$$
        """,
    ),
    "6, 7, 8": Page(
        ONE_WAY,
        {},
        """
        U = Σ_i (ȳ_i. - Σ_h ȳ_h./a)²/(a - 1)
        v_i = σ²_A + σ²_e/n_i
        w_i = n_i/(σ²_e + n_i σ²_A)
        E(U) = σ²_A + σ²_e (Σ_i 1/n_i)/a
        Var(U) = 2[(1 - 2/a) Σ v_i² + (Σ v_i)²/a²]/(a - 1)²
        E((Σ y_i.² - T_0)/(Σ n_i² - N)) = μ² + σ²_A
        E((y_..² - Σ y_i.²)/(N² - Σ n_i²)) = μ²
        Var(ȳ_..) = σ²_A Σ n_i²/N² + σ²_e/N
        Var(Σ ȳ_i./a) = (σ²_A + σ²_e (Σ 1/n_i)/a)/a
        Var((Σ w_i ȳ_i.)/(Σ w_i)) = 1/Σ w_i
        """,
        r"""
        \begin{gather*}
        v_i = \sigma^2_A + \sigma^2_e/n_i, \quad w_i = 1/v_i \\
        U = \frac{1}{a-1}\left[\sum_i \bar y_{i.}^2 - \frac{1}{a}\Big(\sum_i \bar y_{i.}\Big)^2\right] \\
        E[U] = \sigma^2_A + \frac{\sigma^2_e}{a}\sum_i \frac{1}{n_i} \\
        \mathrm{Var}(U) = \frac{2}{(a-1)^2}\left\{(1-\frac2a)\sum_i v_i^2 + \frac{v_{\cdot}^2}{a^2}\right\} \\
        E\left(\frac{\sum_{i \ne h} y_{i\cdot}y_{h\cdot}}{N^2 - \sum_i n_i^2}\right) = \mu^2 \\
        \mathrm{Var}\left(\frac{\sum_i w_i\bar{y}_{i\cdot}}{\sum_i w_i}\right) = \frac{1}{\sum_i w_i}
        \end{gather*}
        """,
    ),
    "10, 11, 12": Page(
        NESTED,
        {},
        """
        q_i = Σ_j n_ij²;  c_i = Σ_j n_ij³
        k1 = Σ n_i.²/N;  k3 = Σ q_i/N;  k12 = Σ q_i/n_i.;  k4 = Σ c_i;  k5 = Σ c_i/n_i.
        k6 = Σ q_i²/n_i.;  k7 = Σ q_i²/n_i.²;  k8 = Σ n_i. q_i;  k9 = Σ n_i.³
        u = N - k12;  v = k12 - k3;  w = N - k3
        E(SSA) = (N - k1) σ²_A + v σ²_B + (a - 1) σ²_e
        E(SSB) = u σ²_B + (b. - a) σ²_e
        Var(σ̂²_B) = [2(k7 + N k3 - 2 k5) σ⁴_B + 4u σ²_B σ²_e + 2(b. - a)(N - a) σ⁴_e/(N - b.)]/u²
        L1 = u² [k1 (N + k1) - 2 k9/N]
        L2 = k3 (N v² + k3 u²) + w² k7 - 2w (v k5 + u k6/N) + 2u v k4/N
        L3 = [u² (N-1)(a-1) - w² (a-1)(b. - a) + v² (N-1)(b. - a)]/(N - b.)
        L4 = u² [k3 (N + k1) - 2 k8/N];  L5 = u² (N - k1);  L6 = u v w
        P = L1 σ⁴_A + L2 σ⁴_B + L3 σ⁴_e
        Var(σ̂²_A) = 2[P + 2 L4 σ²_A σ²_B + 2 L5 σ²_A σ²_e + 2 L6 σ²_B σ²_e]/((N - k1) u)²
        """,
        r"""
        \begin{eqnarray*}
        k_{12} &=& \sum_{i=1}^a \frac{\sum_{j=1}^{b_i} n_{ij}^2}{n_{i\cdot}} \\
        k_3 &=& \sum_i \sum_j n_{ij}^2/N \\
        E(SS_A) &=& \left(N - \sum_i \frac{n_{i\cdot}^2}{N}\right)\sigma_A^2 + (k_{12}-k_3)\sigma_{B(A)}^2
            + (a-1)\sigma_e^2 \\
        E(SS_{B(A)}) &=& (N - k_{12})\sigma_\beta^2 + (b_{\cdot} - a)\sigma_e^2
        \end{eqnarray*}
        """,
    ),
    "13": Page(
        NESTED,
        {},
        """
        m_i = Σ_j ȳ_ij./b_i
        E(Σ_i (m_i - m_./a)²/(a - 1)) = σ²_A + σ²_B Σ_i 1/(a b_i) + σ²_e Σ_ij 1/(a b_i² n_ij)
        """,
        r"""
        \[ m_i = \frac{1}{b_i}\sum_{j=1}^{b_i} \bar y_{ij\cdot} \]
        \[ E\left[\frac{\sum_i (m_i - m_\cdot/a)^2}{a-1}\right] = \sigma_A^2 + \frac{\sigma_B^2}{a}\sum_i\frac{1}{b_i}
           + \frac{\sigma_e^2}{a}\sum_i\frac{1}{b_i^2}\sum_j\frac{1}{n_{ij}} \]
        """,
    ),
    "14": Page(
        no.Family.unbalanced("A/B/C"),
        {},
        """
        k1 = Σ n_i..²/N;  k2 = Σ n_ij.²/N;  k3 = Σ n_ijk²/N
        k4 = Σ n_ij.²/n_i..;  k5 = Σ n_ijk²/n_i..;  k6 = Σ n_ijk²/n_ij.
        E(SSA) = (N - k1) σ²_A + (k4 - k2) σ²_B + (k5 - k3) σ²_C + (a - 1) σ²_e
        E(SSB) = (N - k4) σ²_B + (k6 - k5) σ²_C + (b. - a) σ²_e
        E(SSC) = (N - k6) σ²_C + (c.. - b.) σ²_e
        """,
        r"""
        $E(SS_C) = \left(N - \sum_{i,j,k} \frac{n_{ijk}^2}{n_{ij+}}\right)\sigma_C^2 + (c_{++} - b_{+})\sigma_e^2$
        """,
    ),
    "17, 18, 19, 21": Page(
        CROSSED,
        {"method": "henderson1"},
        """
        k1 = Σ n_i.²;  k2 = Σ n_.j²;  k3 = Σ n_ij²/n_i.;  k4 = Σ n_ij²/n_.j;  k23 = Σ n_ij²
        E(T_A) = Nμ² + Nσ²_A + k3 σ²_B + k3 σ²_AB + aσ²_e
        E(T_AB) = N(μ² + σ²_A + σ²_B + σ²_AB) + sσ²_e
        E(T_mu) = Nμ² + (k1 σ²_A + k2 σ²_B + k23 σ²_AB)/N + σ²_e
        SSAB = T_AB - T_A - T_B + T_mu
        E(SSAB) = (k1/N - k4) σ²_A + (k2/N - k3) σ²_B + (N - k3 - k4 + k23/N) σ²_AB + (s - a - b + 1) σ²_e
        k7 = Σ_i (Σ_j n_ij²)²/n_i.²;  k21 = Σ_{i,h} (Σ_j n_ij n_hj)²/(n_i. n_h.)
        P = k23 σ²_A (σ²_B + σ²_AB) + N σ²_A σ²_e + k7 σ²_B σ²_AB + k3 (σ²_B + σ²_AB) σ²_e
        Var(Σ n_i. (ȳ_i.. - μ)²) = 2(k1 σ⁴_A + k21 σ⁴_B + k7 σ⁴_AB + a σ⁴_e) + 4P
        """,
        r"""
        \begin{align*}
        T_{AB} &= \sum_i\sum_j \frac{y_{ij\cdot}^2}{n_{ij}} \\
        E(T_B) &= N\mu^2 + \sum_j \frac{\sum_i n_{ij}^2}{n_{\cdot j}}(\sigma_\alpha^2 + \sigma_\gamma^2)
            + N\sigma_\beta^2 + b\sigma_e^2 && \text{by symmetry}
        \end{align*}
        """,
    ),
    "20, 23": Page(
        CROSSED,
        {"formula": "(1|A) + (1|B)"},
        """
        k1 = Σ n_i.²;  k2 = Σ n_.j²;  k3 = Σ n_ij²/n_i.;  k4 = Σ n_ij²/n_.j
        E(T_0 - T_A - T_B + T_mu) = (k1/N - k4) σ²_A + (k2/N - k3) σ²_B + (N - a - b + 1) σ²_e
        E R(A|mu,B) = (N - k4) σ²_A + (a - 1) σ²_e
        E R(B|mu,A) = (N - k3) σ²_B + (b - 1) σ²_e
        """,
        r"""
        $$E\,[R(\beta \mid \mu, \alpha)] = \Bigl(N - \sum_{ij} n_{ij}^2/n_{i.}\Bigr)\sigma^2_\beta + (b-1)\sigma^2_e$$
        """,
    ),
    "22": Page(
        no.Family.unbalanced("A*B*C"),
        {"formula": "(1|A) + (1|B) + (1|C) + (1|A:B) + (1|B:C)"},
        """
        E(T_AB) = N(μ² + σ²_A + σ²_B + σ²_AB) + Σ_ijk n_ijk²/n_ij. (σ²_C + σ²_BC) + σ²_e Σ_ij [n_ij. > 0]
        """,
        r"""
        $$E(T_A) = N(\mu^2 + \sigma^2_A) + (\sigma^2_B + \sigma^2_{AB})\sum_{i,j}\frac{n_{ij\cdot}^2}{n_{i\cdot\cdot}}
          + \sigma^2_C\sum_{i,k}\frac{n_{i\cdot k}^2}{n_{i\cdot\cdot}}
          + \sigma^2_{BC}\sum_{i,j,k}\frac{n_{ijk}^2}{n_{i\cdot\cdot}} + a\sigma^2_e$$
        """,
    ),
    "24": Page(
        CROSSED,
        {},
        """
        k3 = Σ n_ij²/n_i.;  k4 = Σ n_ij²/n_.j;  l_i = Σ_j n_ij²/n_i.
        C_jk = [j=k] n_.j - Σ_i n_ij n_ik/n_i., for j, k < b
        F_jk = [j=k] Σ_i n_ij² + Σ_i n_ij n_ik (l_i - n_ij - n_ik)/n_i., for j, k < b
        kstar = k3 + tr(C^-1 F)
        E R(B|mu,A) = (N - k3) σ²_B + (kstar - k3) σ²_AB + (b - 1) σ²_e
        E R(A|mu,B) = (N - k4) σ²_A + (kstar - k4) σ²_AB + (a - 1) σ²_e
        E R(AB|mu,A,B) = (N - kstar) σ²_AB + (s - a - b + 1) σ²_e
        """,
        r"""
        \begin{align}
        C_{jk} &= \delta_{jk} n_{\cdot j} - \sum_i \frac{n_{ij}n_{ik}}{n_{i\cdot}} \\
        \lambda_i &= \sum_j n_{ij}^2 / n_{i\cdot} \\
        F_{jk} &= \delta_{jk}\sum_i n_{ij}^2 + \sum_i \frac{n_{ij}n_{ik}}{n_{i\cdot}}(\lambda_i - n_{ij} - n_{ik}) \\
        k^* &= \sum_i \lambda_i + \operatorname{tr}(C^{-}F) \\
        E(SS_{AB}) &= (N - k^*)\sigma^2_{AB} + (s-a-b+1)\sigma^2_e
        \end{align}
        """,
    ),
    "25": Page(
        no.Family(),
        {"method": "type3"},
        """
        w_i = b²/Σ_j 1/n_ij
        E(MSA) = σ²_e + (σ²_A + σ²_AB/b)(Σ w_i - Σ w_i²/Σ w_i)/(a - 1)
        """,
        r"""
        $$w_i = \Bigl(\frac{1}{b^2}\sum_{j=1}^b \frac{1}{n_{ij}}\Bigr)^{-1}$$
        $$E(MS_A) = \sigma_e^2 + \frac{1}{a-1}\Bigl(\sum_i w_i - \frac{\sum_i w_i^2}{\sum_i w_i}\Bigr)
          \Bigl(\sigma_A^2 + \frac{\sigma_{AB}^2}{b}\Bigr)$$
        """,
    ),
    "26, 27": Page(
        no.Family(),
        {"method": "unweighted"},
        """
        E(MSA) = bσ²_A + σ²_AB + σ²_e Σ_ij 1/(ab n_ij)
        v_ij = σ²_AB + σ²_e/n_ij
        ((a-1)(b-1))² Var(MSAB)/2 = (a-2)(b-2) Σ v_ij²/(ab) + (a-2) Σ v_i.²/(ab²) + (b-2) Σ v_.j²/(a²b) + (v../(ab))²
        """,
        r"""
        $$n_h = \frac{ab}{\sum_i\sum_j n_{ij}^{-1}}$$
        $$E(MS_{A \times B}) = \sigma^2_{A \times B} + \sigma^2_e/n_h$$
        """,
    ),
    "28": Page(
        no.Family(factors=["A", "B", "C"]),
        {"method": "unweighted"},
        "E(MSA) = bc σ²_A + c σ²_AB + b σ²_AC + σ²_ABC + σ²_e Σ_ijk 1/(abc n_ijk)",
        r"$E(MS_{AB}) = c\sigma^2_{AB} + \sigma^2_{ABC} + \frac{\sigma^2_e}{abc}\sum_{ijk} \frac{1}{n_{ijk}}$",
    ),
    "30": Page(
        no.Family().fix(a=2),
        {},
        """
        w_j = n_1j n_2j/n_.j;  d_j = ȳ_1j. - ȳ_2j.;  W = Σ w_j;  W2 = Σ w_j²
        R(A|mu,B) = (Σ w_j d_j)²/W
        E((Σ w_j d_j)²/W) = 2W σ²_A + 2(W2/W) σ²_AB + σ²_e
        E R(AB|mu,A,B) = 2(W - W2/W) σ²_AB + (b - 1) σ²_e
        """,
        r"""
        $$w_j = \frac{n_{1j}n_{2j}}{n_{1j} + n_{2j}}$$
        $$E[R(A|\mu,B)] = 2\sigma_A^2\sum_j w_j + 2\sigma_{AB}^2\frac{\sum_j w_j^2}{\sum_j w_j} + \sigma_e^2$$
        """,
    ),
    "31, 32, 33": Page(
        BLOCKS,
        {"formula": "A + B"},
        """
        T = y_1.;  B = y_.1
        x = (tT + rB - G)/((t-1)(r-1))
        bias(A) = (B - (t-1) x)²/(t(t-1))
        Var((T + x)/r - y_2./r) = σ²_e [2/r + t/(r(r-1)(t-1))]
        """,
        r"$$x_{11} = \frac{t\,y_{1\cdot} + r\,y_{\cdot 1} - y_{\cdot\cdot}}{(t-1)(r-1)}$$",
    ),
    "34, 35": Page(
        SQUARE,
        {"formula": "row + col + trt"},
        """
        R = T_row;  C = T_col;  T = T_trt
        x = (t(R + C + T) - 2G)/((t-1)(t-2))
        bias(trt) = [(G - R - C - (t-1) T)/((t-1)(t-2))]²
        Var(trt) = 2/t + 1/((t-1)(t-2))
        """,
        r"$$x = \frac{t(y_{1..} + y_{.1.} + y_{..1}) - 2y_{...}}{(t-1)(t-2)}$$",
    ),
    "36": Page(
        GRAECO,
        {},
        "x = (t(T_row + T_col + T_trt + T_greek) - 3G)/((t-1)(t-3))",
        r"$x_{1111} = \frac{t(T_{\text{row}} + T_{\text{col}} + T_{\text{trt}} + T_{\text{greek}}) - 3G}{(t-1)(t-3)}$",
    ),
    "37": Page(
        SPLIT.without([(1, 1, 1)]),
        {"formula": "R*A + A*B"},
        "x = (r y_11. + b y_.11 - y_.1.)/((r-1)(b-1))",
        r"$x = \dfrac{rT_{RA} + bT_{AB} - T_A}{(r-1)(b-1)}$",
    ),
    "40": Page(
        no.Family.latin_square(),
        {},
        "E(MS_trt) = σ²_e + tσ²_trt\nE(T_row - T_mu) = (t - 1)(σ²_e + tσ²_row)",
        r"$E(\text{MS}_{\text{col}}) = \sigma^2_e + t\sigma^2_{\text{col}}$",
    ),
    "41": Page(
        SPLIT,
        {"formula": "(1|R) + A + (1|R:A) + B + A:B"},
        "E(MS_R) = σ²_e + bσ²_RA + abσ²_R\nE(MS_RA) = σ²_e + bσ²_RA\nE(MS_B) = σ²_e + Q(B)",
        r"$E(MS_A) = \sigma^2_e + b\sigma^2_{RA} + Q(A)$",
    ),
}
